"""From a log to moment conditions: one file for each kind of data."""
