"""The class thermal: rc networks with masses that have no sensor, such as the walls of a building.

The change of each node is regressed on filtered copies of all signals. A *signal* is a node or an input, a *tap* is one
filtered copy, and a *kernel* holds the coefficients of one signal's taps in one node's equation. The matrix θ holds all
coefficients (node × regressor). A link appears in the equations of both its nodes, which are called its *ends*.
A link stands for all paths of heat between two sensors that pass no other sensor. Its weight is the steady conductance
of those paths. Of the first-order classes' method, this class shares only the form of the standard errors, the test for
breaks and the verdict. docs/method.md gives an outline and the limits for users.

`analyse_thermal` in analysis.py takes a log to its analysis in these steps:

 1. rows/equations.py         Put the log on an even clock, and turn each step into a row of the regression.
 2. rows/products.py          Sum the products of the columns, which is all that least squares needs.
                              rows/block_products.py keeps those of each block of time.
 3. fit/screening.py          Fit without weights. This finds the node of each input (fit/placement.py), the pairs that
                              may be links (fit/shortlist.py), and the length of the memory.
 4. fit/links.py              Weight the rows, set up each node's regression (fit/regression.py), and choose the links
                              by backward elimination (fit/elimination.py).
 5. inference/diagnostics.py  Compute all that the tests need, with these files of the same folder:
                                resampling.py   the bootstrap and the jackknife over blocks of time
                                effects.py      each node's steady effects and capacity, up to a scale
                                held_out.py     cross-validation
                                model_error.py  the size of the model error, and tests of the pairs that were left out
                                steady.py       the scales, conductances, capacities and leaks
                                plants.py       heating that several nodes share
                                feedback.py     heaters under closed-loop control
                                excitation.py   nodes that something outside the loops moves
                                switches.py     links that a door or a valve switches
    inference/breaks.py       Find the links that change within the log.
 6. judge.py                  Test each link (model_tests/links.py, with inference/delay.py), find the intervals, and
                              test the model (model_tests/misfit.py).
 7. balance/                  Find the heat loss. Under thermostats, make the network and the model agree with it.
 8. rows/means.py             Compute the means and covariances for the report.
 9. recording.py              Store the model and an excerpt of the log, for `predict` and `check`.
10. explanation.py            Put the verdict into words. next_step.py chooses the one thing to do next about the open
                              links, advice.py says how long a log must be, and schedule.py plans the steps of the set
                              points that may be advised.

family.py is the entry point for the commands, and set_points.py takes the set points out of the inputs. dynamics.py and
stability.py run a stored model. simulation.py, building.py and thermostats.py simulate logs. daily_cycle.py finds the
length of a day on the log's clock, and taps.py names the positions in a kernel.
"""
