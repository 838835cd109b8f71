"""The faults of sensors on a rig.

`wander` finds slow errors, which the fit then removes. The other faults are named and not mended: `clipping` finds
sensors at the end of their range, and `alignment` those that are reversed or out of step. It takes its estimates from
`free_fit` and `delays`. `faults` says what those faults leave of the result, and what to do. `late_force` allows for a
short delay of a force in the error of the scale.

A named fault widens the intervals and leaves the unlisted pairs without a bound, so the verdict is ambiguous. Nothing
is determined if a sensor is reversed, or if a third of a signal's power lies in clipped readings. The same holds for a
delay δ from ωδ = 1 on, where ω is the highest frequency of a node on its own springs. The log is never corrected for
the user.
"""
