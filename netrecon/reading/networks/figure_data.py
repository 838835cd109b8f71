"""What the figures and the page take from a result folder."""

from pathlib import Path
from typing import Any, NamedTuple

import h5py

from netrecon.model.arrays import Floats
from netrecon.model.errors import InputError
from netrecon.model.network import Network
from netrecon.model.node_values import EnergySignature, Margins
from netrecon.model.progress import advance
from netrecon.model.result import LawCurve, Preview, Vibrations
from netrecon.reading.networks.reader import read_network
from netrecon.reading.networks.report_entries import FIGURE, check_entries, edited
from netrecon.reading.networks.results import verified_report


class Stored(NamedTuple):
    """A result folder, as far as it is drawn."""

    report: dict[str, Any]
    network: Network
    preview: Preview
    strengths: Floats
    modes: Vibrations | None
    curve: LawCurve | None
    margins: Margins | None
    signature: EnergySignature | None


def stored_result(folder: str) -> Stored:
    """Read a result folder. Raises an `InputError` if it is none, or if it changes meanwhile."""
    if not Path(folder).is_dir():
        raise InputError(f"{folder} is not a result folder. Give the folder that `netrecon reconstruct` wrote.")
    advance("Reading the result")
    report = verified_report(folder)
    check_entries(folder, report, FIGURE)
    network = read_network(folder)
    try:
        with h5py.File(Path(folder, "result.h5"), "r", locking=False) as store:
            strengths = store["figure/strengths"][()]
            curves = {name: store[f"figure/{name}"][()] for name in ("nodes", "times", "measured", "fitted")}
            dates = store["figure/dates"][()].astype("M8[ns]") if "figure/dates" in store else None
            modes = store["figure/modes"][()] if "figure/modes" in store else None
            law_curve = LawCurve(*store["figure/curve"][()].T) if "figure/curve" in store else None
            margins = Margins(*store["figure/margins"][()].T) if "figure/margins" in store else None
            signature = _signature(store["figure/signature"]) if "figure/signature" in store else None
    except (OSError, KeyError) as error:
        raise InputError(f"{folder}: result.h5 lacks the figure's data. Run `netrecon reconstruct` again.") from error
    if verified_report(folder) != report:
        raise InputError(f"{folder} was rewritten while it was being read. Try again.")
    preview = Preview(**curves, held_out="held_out" in report, dates=dates)
    vibrations = None
    if modes is not None:
        determined = report.get("determined_modes", [True] * len(modes))  # an earlier release did not say
        if len(determined) != len(modes):
            raise edited(folder, "determined_modes")
        vibrations = Vibrations(modes[:, 0], modes[:, 1], modes[:, 2:]).as_far_as(determined)
    return Stored(report, network, preview, strengths, vibrations, law_curve, margins, signature)


def _signature(dataset: h5py.Dataset) -> EnergySignature:
    difference, heating, corrected = dataset[()].T
    return EnergySignature(
        difference, heating, corrected, float(dataset.attrs["slope"]), bool(dataset.attrs["is_daily"])
    )
