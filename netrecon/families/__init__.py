"""One folder for each family of models, and the files that all families share.

A command finds a class's `Family` in `registry`, and gives it the log and the `Options`. The family returns an
`Analysis`, which `assembly` turns into the result. The result keeps the family's `Dynamics` for `predict` and `check`.
`units` finds the units of the result's numbers, and the phrasing of the sentences on it.
"""
