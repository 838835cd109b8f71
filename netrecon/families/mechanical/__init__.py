"""The class mechanical: masses on springs,  x″ = X x + V x′ + B u + b,  with X = −M⁻¹K and V = −M⁻¹D.

That is the equation of the class rc, with the acceleration in place of the rate and the velocities among the drivers.
So this family builds its own rows, and has them fitted and judged by the code of `first_order`.

From a log to its analysis (`family` runs step 1, and `analysis` the others):

1. `preprocessing` unwraps angles, and drops the rows that cannot be used.
2. `rows` sums the equations of `weak_form` over the log. `bandwidth` gives the width of the `kernels` that they use.
3. `first_order.fit.refine` fits the springs and the masses.
4. `first_order.decision` judges the fit under the user's priors, by the criteria in `model_tests`.
   `sensors` prewhitens the rows if a sensor wanders, and names the other faults of sensors. Where one wanders,
   `ground_springs` drops the insignificant springs to the ground.
5. `fitting.gains` gives B, b and V. `first_order.absolute_scale` scales springs and masses by the known forces.
6. `dynamics` holds the model that the result keeps, and `equations` gives its modes and its discrete form.
   `mode_errors` says which modes are determined. `margins` gives the intervals of the masses and of the springs to the
   ground.
7. `first_order.advice` explains the verdict, except for the causes in `explanation`. `preview` gives the figure's data.
8. `first_order.shared_analysis` collects all that in an `Analysis`.

From `first_order` this family also takes the unknowns (`space`), the tests for a short log, for feedback and for
one-way links, the tolerances for `check`, and the base classes of `simulation` and `planning`. In return, the other
families ask `advice` whether a log that they fail on comes from masses on springs.
"""
