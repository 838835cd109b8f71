"""From stamps to a clock that only moves forward, and windows on it."""
