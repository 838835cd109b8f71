"""Running the fitted model on a log: its state at an origin, its forecast from there, and the error of that forecast.

The *origin* is the time at which a forecast starts, and a *lead* is a number of steps after it. A *residual* is the
error of the model's prediction over one step.

`predict` takes these steps.

1. Get the residuals on the fitted log, from fits that have not seen the rows in question (`held_out.py`). They give
   the size of the errors at every lead.
2. Choose the origins, and the times that each forecast covers (`schedule.py`).
3. Estimate the state at each origin (`observer.py`), from the log on the model's clock (`resampling.py`). It includes
   the unlogged disturbance (`disturbance.py`). Masses on springs get their velocities from a filter (`kalman.py`).
   Nodes without a sensor get their values from their neighbours' past (`hidden_nodes.py`).
4. Simulate the model from that state, and compute the 95% band (`forecaster.py`).
   A plan in set points (`plans.py`) goes to the result's thermostats instead. Either way, its energy is added up
   (`account.py`, `energy.py`).
5. Score the forecasts against the log, and collect the reasons not to trust them (`tally.py`).

A model that is not linear has its own form of steps 1, 3 and 4 (`nonlinear.py`).

`reconstruct` uses step 1 to report how well its model forecasts, beside two models with no network (`skill.py`).
"""
