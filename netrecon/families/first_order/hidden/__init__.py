"""Nodes without a sensor: the test for them, and their fit under --hidden in the classes laplacian and rc.

Let ξ = [x; h] hold the measured nodes x and the hidden nodes h of  dξ/dt = X ξ + B u + b.  The equations of h have no
data, but they make h a filter of x. With that h, the measured nodes give rows as in `fitting.row_builder`:

    y = X_mm z + X_mh h(X) + B u + b + e.

Here y, z and h are weighted integrals of dx/dt, x and h, and e is the error. X_mm and X_mh are the columns of the
measured nodes' equations for x and for h. These rows are not linear in X, because the filter depends on it.
Gauss–Newton steps linearise them. Each step is a `Problem`, which the family's `fit/` solves and its `examination/`
tests. CONTRIBUTING.md explains the words for the rows.

The paper that `lyapunov` follows shows that a network with unmeasured nodes cannot be recovered in general. It can be
here because, in these two classes, a hidden node is an average of its neighbours' past. The test also runs in the other
first-order classes. It is weakest in general and symmetric, whose free weights absorb most of a hidden node. Its two
statistics together have the level 0.1% for a whole log.

The test by which a fit without --hidden notices such a node:

    low_rank_test.py   the test of the residual, in any regime
    scan_test.py       a further one for randomly forced logs
    evidence.py        what both report
    suspicion.py       what follows from them for the verdict and the advice

The fit:

    observer.py        the filter that gives h
    rows.py            the rows with h and with its derivatives, for free runs and for driven logs
    problem.py         the linearised problem
    fit.py             the start, and the Gauss–Newton steps
    judge.py           the interval and the status of each weight
    explanation.py     the reason and the advice
    analysis.py        the steps from a log to its analysis
    options.py         the options that --hidden goes with
"""
