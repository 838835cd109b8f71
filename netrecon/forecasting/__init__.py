"""Running the fitted model on a log: its state at an origin, its course from there, and how far to trust that."""
