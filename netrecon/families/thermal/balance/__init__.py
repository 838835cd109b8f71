"""The heat balance of a building: its heat loss, the energy of a plan, and the alarm on energy.

Under thermostats the temperatures are given, and the heating is the response. So here the heating is what is explained:

    heating = heat loss · (indoor − outdoor) + stored heat − gains.

A *window* is the span over which this is averaged, which is a day in a building. A *period* is the 24th part of it.
docs/method.md gives an outline and the limits for users.

analysis.py calls these steps.

1. periods.py       Average the log over each period.
2. roles.py         Tell the temperatures among the inputs from the gains. averaged_log.py applies both steps.
3. terms.py         Make the columns of the regression.
4. whole.py         Fit the balance of the whole building to the means of windows.
5. heat_loss.py     Choose between that balance and the sum of the nodes' leaks.
   signature.py     Make the points of the figure of the energy signature, a partial residual plot of the balance.

Only a building under thermostats takes the rest.

6. rooms.py         Divide the balance among the rooms.
7. network.py       Put the rooms' leaks and gains into the network that the result reports.
8. agreement.py     Refit the kernels to have that steady state, which passive.py writes in their form.
9. control_fit.py   Learn what the thermostats do, for the model of control.py.

plan.py runs a plan in set points for `predict`, and alarm.py tests the heating for `check`.

heat_loss.py treats a building as being under thermostats if it has a --set-point, or if `AveragedLog.is_controlled`
finds that it is. The heat loss then needs an outdoor temperature that varies, and about a week with heating. The powers
are taken to be heat. If they are gas or a heat pump's electricity, the heat loss and the energies are in those terms.
"""
