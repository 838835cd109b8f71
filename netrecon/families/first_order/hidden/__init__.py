"""Nodes without a sensor: the test for them, and their fit under --hidden in the classes laplacian and rc.

Let ξ = [x; h] hold the measured nodes x and the hidden nodes h. The equations of h have no data, but they make h a
filter of x. With that h, the equations of the measured nodes give rows as usual:

    y = X_mm z + X_mh h(X) + B u + b + e.

They are not linear in X, because the filter depends on it. Gauss–Newton steps linearise them, and each step is a
problem of the usual form, which the family's own search, selection and examination solve.

The test by which a fit without --hidden notices such a node:

    rank_test.py   the test of the residual, in any regime
    scan_test.py   a further one for randomly forced logs
    evidence.py    what both report
    suspicion.py   what follows from them for the verdict and the advice

The fit:

    observer.py    the filter that gives h
    rows.py        the rows with h and with its derivatives, for free runs and for driven logs
    problem.py     the linearised problem
    fit.py         the start, and the Gauss–Newton steps
    judge.py       the finding, with what a hidden node leaves open
    explanation.py the reason and the advice
    analysis.py    the steps from a log to its analysis
    options.py     the options that --hidden goes with
"""
