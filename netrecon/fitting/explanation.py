"""What the explanations of all classes share: the sentence on what was found, and the remedy for each failed test.

An explanation has one piece of advice. Where several things are amiss, it is for the one that leaves most open, as the
next fit shows what remains. A command-line option stands in round brackets, which the page for a client leaves out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netrecon.fitting.verdict import Assessment
from netrecon.model.arrays import Mask
from netrecon.model.network import Links
from netrecon.model.phrasing import Phrasing
from netrecon.model.reasons import FAILURES, Reason, first_failed
from netrecon.model.wording import NOTHING_MORE
from netrecon.model.words import counted, plural

# A log that is this many times as long has half the standard errors.
LONGER = 4
# A log is too coarse where its fastest change takes about one sample, and that change should take this many.
SAMPLES_PER_CHANGE = 10
_SECONDS_PER_YEAR = 365 * 86400


@dataclass
class Explanation:
    """The reason for a verdict, in words for the user, and the one thing to do next."""

    reason: str
    advice: str | None = None
    more_runs: int | None = None  # how many further runs are advised, if that is known
    start_differently: list[str] = field(default_factory=list)  # nodes that should differ more from each other
    suspects: list[str] = field(default_factory=list)  # nodes that fit worst, or that something unlogged drives

    @classmethod
    def of_links(cls, assessment: Assessment, phrasing: Phrasing, *, besides: str | None = None) -> "Explanation":
        """The opening sentence: how many links are determined, and how many pairs are open.

        `besides` names a further quantity that the data determine. A unique verdict leaves it out.
        """
        links = assessment.links
        words = phrasing.words
        resolution = assessment.finding.resolution
        determined = int(links.determined.sum())
        found = counted(determined, words.link) if determined else f"no {words.link}"
        if assessment.verdict == "unique":
            others = f"no other pair above {phrasing.weight(resolution)}" if resolution else "no other pair is linked"
            return cls(f"The data determine the network: {found}, and {others}.", NOTHING_MORE, more_runs=0)
        if besides:
            found = f"{besides} {'and' if determined else 'but'} {found}"
        if determined == len(links):
            return cls(f"The data determine {found}.")
        open_pairs = counted(len(links) - determined, "pair")
        if resolution is None:
            open_pairs = f"at least {open_pairs}"
        return cls(f"The data determine {found}, and leave {open_pairs} of {words.nodes} open.")

    def name_failures(self, links: Links, phrasing: Phrasing) -> None:
        """Add a sentence for each reason that some open pair has."""
        for reason, failing in failures_by_count(links):
            pairs = counted(int(failing.sum()), "pair")
            self.reason += f" For {pairs} ({reason.label}), {phrasing.words.filled(FAILURES[reason].meaning)}."

    def details(self) -> dict[str, Any]:
        """The advice as data, for the report."""
        return {"more_runs": self.more_runs, "start_differently": self.start_differently, "suspects": self.suspects}


def failures_by_count(links: Links) -> list[tuple[Reason, Mask]]:
    """Each reason that is the first of some links, with those links. The most frequent comes first."""
    if links.failed is None:
        return []
    first_reasons = first_failed(links.failed)
    groups = [(Reason(int(bit)), first_reasons == bit) for bit in np.unique(first_reasons) if bit]
    return sorted(groups, key=lambda group: -group[1].sum())


def common_remedy(reason: Reason, names: str, phrasing: Phrasing) -> str | None:
    """The advice for a failed test whose remedy is the same in any experiment. `names` are the nodes concerned."""
    links = plural(phrasing.words.link)
    if reason is Reason.COMPUTED_COLUMN:
        return "Run again without the computed column that the warning names (--exclude COLUMN)."
    if reason is Reason.DELAY:
        return (
            f"Check that the sensors at {names} share one clock and respond equally fast, and then log as long again. "
            f"If they do already, rule out the {links} there that cannot be direct (--forbid FILE)."
        )
    if reason in (Reason.FAINT, Reason.MODEL_ERROR):
        return (
            f"Check which of the open {links} at {names} can be direct, and run again with the others ruled out "
            "(--forbid FILE). That needs no new log."
        )
    return None


def remedy_for_most_links(links: Links, nodes: Sequence[str], phrasing: Phrasing) -> str | None:
    """The `common_remedy` for the most frequent reason that has one."""
    for reason, failing in failures_by_count(links):
        remedy = common_remedy(reason, phrasing.names(ends_of(links, failing, nodes)), phrasing)
        if remedy is not None:
            return remedy
    return None


def ends_of(links: Links, chosen: Mask, nodes: Sequence[str]) -> list[str]:
    """The names of the nodes at the chosen links, those with the most such links first."""
    degrees = np.bincount(np.concatenate([links.source[chosen], links.target[chosen]]))
    by_falling_degree = np.argsort(-degrees, kind="stable")
    return [nodes[node] for node in by_falling_degree if degrees[node] > 0]


def longer_log_is_practical(duration: float, phrasing: Phrasing) -> bool:
    """Whether a log that is `LONGER` times as long takes under a year. It does if the clock's unit is not known."""
    return LONGER * duration * (phrasing.clock_unit or 0) < _SECONDS_PER_YEAR


def to_log_longer(duration: float, phrasing: Phrasing) -> str:
    """The start of a sentence that asks for a log `LONGER` times as long."""
    return f"Log {LONGER} times as long, which is {phrasing.span(LONGER * duration)}"


def advice_to_sample_faster(step: float, phrasing: Phrasing) -> str:
    """The advice for a log whose step is about as long as its fastest change."""
    return (
        f"Sample faster, at a step of {phrasing.span(step / SAMPLES_PER_CHANGE)} or less, so that the fastest change "
        "takes ten samples or more. The log may be as long as this one."
    )
