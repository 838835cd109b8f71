"""Made-up networks and their exact runs, with the flaws of real logs on request."""
