"""The form of a class under --directed.

The Lyapunov equation needs a symmetric X, but the rows y = X z do not. They hold for each row of X separately, so the
links into one node are a problem of their own, with only as many equations as the states have rank. A two-way link
shows in the equations of both its ends, and a one-way link in only one. So a directed network needs more runs for the
same precision.
"""

from dataclasses import replace

from netrecon.model.classes import NetworkClass


def directed_form(kind: NetworkClass) -> NetworkClass:
    """The class with directed links. Capacities then merge into the weights, and the diagonal becomes free."""
    return replace(kind, directed=True, capacities=False, diagonal="free" if kind.capacities else kind.diagonal)
