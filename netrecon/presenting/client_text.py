"""The sentences of a report as a client gets them: without command-line options, and without the analyst's folders."""

import re
from collections.abc import Iterable
from pathlib import PureWindowsPath

_OPTION = r"(?<![\w-])--([a-z][a-z-]*)"
# Round brackets that hold an option. A column's name among its arguments may have brackets of its own.
_ASIDE = re.compile(rf" \([^()]*{_OPTION}(?:[^()]|\([^()]*\))*\)")
_END_OF_SENTENCE = re.compile(r"(?<=\.) (?=\S)")
# What in a name could be mistaken for an option, the end of a sentence or an aside.
_LIKE_SYNTAX = re.compile(r"--|\. |[()]")


def file_name(path: str) -> str:
    """The last part of a path from any system. Windows takes both kinds of slash."""
    return PureWindowsPath(path).name


def for_client(text: str, *, paths: Iterable[str], names: Iterable[str]) -> str:
    """The text without options, and with the bare names of these paths. The `names` of columns stay as they are.

    The advice has its options in brackets. Elsewhere, and in the reports of earlier releases, a later sentence with an
    option tells the analyst what to type, and is left out. The first states the matter, so its option is spelled out.
    """
    replacements = {path: file_name(path) for path in paths if path != file_name(path) or _LIKE_SYNTAX.search(path)}
    replacements |= {name: name for name in names if name in text and _LIKE_SYNTAX.search(name)}
    # Placeholders, each a number between two zero bytes, keep these paths and names from matching the patterns below.
    longest_first = sorted(replacements, key=len, reverse=True)
    for number, original in enumerate(longest_first):
        text = text.replace(original, f"\0{number}\0")
    first, *later = _END_OF_SENTENCE.split(_ASIDE.sub("", text))
    kept = [sentence for sentence in later if not re.search(_OPTION, sentence)]
    text = " ".join([re.sub(_OPTION, r"the setting “\1”", first), *kept])
    for number, original in enumerate(longest_first):
        text = text.replace(f"\0{number}\0", replacements[original])
    return text
