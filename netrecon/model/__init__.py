"""Plain data that all other packages share: trajectories, networks, classes, results and errors."""
