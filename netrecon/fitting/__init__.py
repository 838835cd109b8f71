"""The parts of a fit that the families of models share. The files, by purpose:

From a log to its rows (the linear equations in X)
    first_stretches   the stretches on which the regime of the data and the noise are judged
    summary           the reduction of all runs to sums of a fixed size
    row_builder       the interface of a regime of data: its rows and its noise model
    instrumental      the part of it that all regimes with instrumental variables share
    spectrum          measurement noise and forcing from a spectrum, by Whittle's likelihood
    grid              a log resampled at equal steps
    tap_tables        the regressors of a model with memory, from a filter bank

Solving for the weights
    unconstrained     the closed form, for classes without sign constraints
    screening         a first set of likely edges, by Douglas–Rachford splitting
    nonnegative       non-negative least squares over all pairs, by column generation
    rowwise           the same for a directed class, one row of X at a time
    pricing           the weight that each absent pair would get if it joined the fit
    selection         the choice of the significant edges, by backward elimination and tabu search
    convex            the reference solver in cvxpy, which also takes a user's constraints
    drivers           the offset and the inputs' gains, once X is known

Standard errors
    residuals         the residual of a fit, compared with the noise
    time_blocks       the division of a log into blocks of time
    block_weights     the weights of those blocks in the bootstrap and the jackknife
    bounds            bounds on the errors that do not average out
    covariance        the covariance of an estimate, from those parts

Changes within a log
    block_equations   the equations of each block of time, and the algebra of a step in their coefficients
    breaks            the test for dates at which links change

The result
    finding           the estimate with an interval and a status for each unknown
    gains             the same for the inputs' gains
    model_tests       the form of a test of the model
    verdict           unique, ambiguous or misfit, from the failed tests
    explanation       the reason and the advice that go with a verdict
    excerpts          the part of the log that is stored with a result
"""
