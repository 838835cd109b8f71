"""`check`: tests on the fitted model's residuals, with control limits from the site's own quiet windows."""
