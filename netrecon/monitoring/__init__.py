"""`check`: tests on the residuals of a fitted model, with control limits learnt from the same site.

A *window* is the span of time that gets one status. It is cut into *stretches* of equal length, and every test is made
once on each stretch. A *residual* is the error of the model's prediction over one step. A stretch is *in control* if
it is taken to have no fault. A test's *excess* is its statistic divided by its control limit, so it fails above 1.

`watch.py` runs steps 2 to 8 for the windows of step 1. docs/method.md outlines the method and its limits.

1. Choose the windows in the log (`windows.py`).
2. Write the baseline as a one-step predictor (`predictor.py`), and list the pattern that each possible change would
   leave in its residuals (`signatures.py`). Links that are not linear bring their own residuals and patterns
   (`nonlinear.py`).
3. Find the outages and glitches of each column (`sensors.py`), and put the log on the model's clock (`series.py`).
4. Compute the statistics of each stretch (`stretches.py`), from the residuals (`residual_sums.py`) and from the levels
   of the sensors (`levels.py`).
5. Learn the control limits from the in-control stretches (`chart.py`, `limits.py`), and compare each new stretch with
   them (`points.py`). Add up the small changes of links (`cusum.py`), and follow each fault that has been found
   until it is undone (`lasting.py`, `fault_evidence.py`).
6. Stop if the baseline or the window cannot be judged (`refusals.py`). Find out whether the inputs lie outside the
   known range (`novelty.py`).
7. If a test fails, isolate the fault (`diagnosis.py`, `sensor_faults.py`) by recomputing the residuals under each
   hypothesis (`stretch_data.py`). Choose the causes to report (`causes.py`), and put them into words (`alarms.py`).
   Next to a node without a sensor, confirm the cause on the whole model (`hidden_links.py`).
8. Look for dead sensors that fail no test (`standstill.py`), and give the window its status (`judgement.py`).
9. Combine successive windows (`persistence.py`).
"""
