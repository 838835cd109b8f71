"""The methods that are compared, one module each, so that a process imports only its own libraries.

Each has `fit(runs, **setting)`, which returns its estimate of X. A peer also has `settings(regime)`, its grid.
"""
