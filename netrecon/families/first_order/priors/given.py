"""What the user has said of the network beside its class."""

from dataclasses import dataclass

from netrecon.families.options import Options
from netrecon.model.classes import CustomClass
from netrecon.model.words import listed


@dataclass(frozen=True)
class Priors:
    """What the user knows beside the class. The candidates themselves are part of the space."""

    tree: bool = False
    unweighted: bool = False
    candidates: bool = False
    custom: CustomClass | None = None
    forbid: bool = False

    @classmethod
    def of(cls, options: Options) -> "Priors":
        """The priors among the user's options."""
        return cls(
            tree=options.tree,
            unweighted=options.unweighted,
            candidates=options.candidates is not None,
            custom=options.custom,
            forbid=options.forbid is not None,
        )

    def given(self) -> list[str]:
        """The names of the priors that are in use, as a message gives them."""
        in_use = {
            "--tree": self.tree,
            "--unweighted": self.unweighted,
            "--candidates": self.candidates,
            "--forbid": self.forbid,
            "the constraints": self.custom is not None,
        }
        return [name for name, is_given in in_use.items() if is_given]

    def advice_to_drop(self) -> str:
        """The advice for a misfit under these priors."""
        return f"Run again without the prior ({listed(self.given())}), to see whether it rules out the true network."
