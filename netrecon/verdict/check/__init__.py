"""Whether a later log still follows a baseline, and what has changed if it does not."""
