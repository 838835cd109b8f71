"""How much work was asked for."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Plan:
    quick: bool = False
    seed_count: int | None = None
    time_limit: int | None = None
    data: Path | None = None  # the folder of public logs

    def seeds(self, default: int) -> range:
        return range(self.seed_count or (1 if self.quick else default))

    def flags(self) -> list[str]:
        """The options that repeat this plan."""
        given = {"--seeds": self.seed_count, "--time-limit": self.time_limit, "--data": self.data and "FOLDER"}
        return ["--quick"] * self.quick + [
            word for flag, value in given.items() if value for word in (flag, str(value))
        ]
