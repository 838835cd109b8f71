"""How a verdict reads on the screen."""

from collections.abc import Iterable

from netrecon.cli.output import Output

COLOURS = {"unique": "green", "ambiguous": "yellow", "misfit": "red"}
COLOURS |= {"unchanged": "green", "unsure": "yellow", "changed": "red"}


def show_verdict(out: Output, verdict: str, reason: str) -> None:
    out.say(reason, label=f"{verdict.capitalize()}:", style=f"bold {COLOURS[verdict]}")


def show_advice(out: Output, advice: Iterable[str]) -> None:
    for sentence in advice:
        out.say(sentence, label="Next:")
