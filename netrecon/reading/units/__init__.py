"""The units of a log's columns and of its clock.

Each column of each source has one logged unit: that of --unit, or else the one that the source states (`logged`).
Something then chooses the unit in which each column is used. For a new fit, the columns' roles do (`for_fit`). For a
later log or a plan, the result does (`for_result`). `conversion` applies that choice before the sources are joined,
and `energy` turns energies into powers. `factors` has the sizes of the units, and `ratings` is for run times.
"""
