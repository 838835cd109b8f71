"""Links that are not linear: the classes laplacian and rc under --law.

    cᵢ dxᵢ/dt = Σⱼ wᵢⱼ g(xᵢ, xⱼ) + leak + inputs + a constant rate,    w ≥ 0.

That is linear in the weights w. So this folder makes rows, and the family's `fit/`, `examination/` and `priors/` solve
and test them. The flows g are evaluated on an observer's states, which hold less noise than the readings. The observer
needs a model, so the fit is repeated in rounds. docs/method.md gives the limits for users.

The model:

    law.py, curves.py     the named laws, and the curves that are learned
    units.py              a law in the unit of a log, and its domain
    system.py             the differential equations

The rows:

    batches.py            the log in pieces of a bounded size
    sample.py             the first of those, which sets the scales
    observer.py           the states and the innovations
    terms.py              the terms that all nodes share
    sums.py               the columns, and their sums of products
    noise.py              what the noise in the states does to those
    rows.py, problem.py   the rows, and the problem that the shared search takes

The fit and its tests:

    rounds.py             one round
    fit.py                its outcome
    term_fit.py           least squares for the shared terms
    iteration.py          the rounds, until they converge
    choice.py             the choice among laws
    model_tests.py        the tests of the equation's form
    judge.py              the interval and the status of each weight

The commands:

    options.py            the options that --law goes with
    analysis.py           the steps from a log to its analysis
    explanation.py        the reason and the advice
    figures.py            what the figure shows
    trial.py              the trial after a fit with linear links has failed
    dynamics.py           the stored model, with running.py and linearisation.py
    simulation.py         the runs of `simulate --law`

The model is integrated by the Runge–Kutta rule, so exact data give about six digits even where they are sampled
coarsely. The intervals hold for the law as it is named. If each link has a law of its own, as pipes with different
exponents do, the weights are only rough. A fit with a law has no test for hidden nodes or for changes within the log.
"""
