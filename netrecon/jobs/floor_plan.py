"""Where the figures place the nodes."""

from netrecon.drawing.layout import with_missing_places
from netrecon.drawing.panels import Site
from netrecon.model.errors import InputError
from netrecon.model.network import Network
from netrecon.reading.networks.positions import read_plan, read_positions


def site_of(network: Network, positions: str | None, plan: str | None) -> Site | None:
    """The nodes' places from --positions, with the picture from --plan. None if neither is given."""
    if positions is None:
        if plan is not None:
            raise InputError("--plan needs --positions, which gives each node's place in the picture's pixels.")
        return None
    given = read_positions(positions, network.nodes, optional=network.nodes[len(network.measured) :])
    places = with_missing_places(given, network.matrix != 0) if network.hidden else given
    if plan is None:
        return Site(places)
    picture, size = read_plan(plan)
    if ((given < 0) | (given > size)).any():
        raise InputError(
            f"{positions}: with --plan, x and y are pixels from the picture's top left corner, up to {size[0]} and "
            f"{size[1]}. Some lie outside it."
        )
    return Site(places.clip(0, size), picture, size)
