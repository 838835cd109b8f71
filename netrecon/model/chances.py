"""The significance levels that every class shares."""

# The chance that noise alone establishes any one of all pairs, or fails a test of the model.
FALSE_ALARM = 1e-3
# Of a test that only widens the intervals, so that a false alarm costs little.
SIGNIFICANCE = 0.05
INTERVAL = 1.959964  # standard errors on each side of a 95% interval
