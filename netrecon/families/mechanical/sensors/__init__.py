"""The faults of sensors on a rig.

`wander` finds slow errors, which the fit then removes. The other faults are named and not mended: `clipping` finds
sensors at the end of their range, and `alignment` those that are reversed or out of step. `faults` says what they leave
of the result, and what to do. `free_fit` is the fit in which such faults show.
"""
