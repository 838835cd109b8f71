"""The sentences of a report as a client gets them: without command-line options, and without the analyst's folders."""

import re
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

_OPTION = r"(?<![\w-])--([a-z][a-z-]*)"
# Round brackets that hold an option. A column's name among its arguments may have brackets of its own.
_ASIDE = re.compile(rf" \([^()]*{_OPTION}(?:[^()]|\([^()]*\))*\)")
_END_OF_SENTENCE = re.compile(r"(?<=\.) (?=\S)")


def file_name(path: str) -> str:
    """The last part of a path from any system. Windows takes both kinds of slash."""
    return PureWindowsPath(path).name


def for_client(text: str, report: Mapping[str, Any]) -> str:
    """The text with the bare names of the report's files, and without options.

    The advice has its options in brackets. Elsewhere, and in the reports of earlier releases, a later sentence with an
    option tells the analyst what to type, and is left out. The first states the matter, so its option is spelled out.
    """
    paths = [source["path"] for source in report["sources"]]
    for path in sorted(paths, key=len, reverse=True):
        text = text.replace(path, file_name(path))
    first, *later = _END_OF_SENTENCE.split(_ASIDE.sub("", text))
    kept = [sentence for sentence in later if not re.search(_OPTION, sentence)]
    return " ".join([re.sub(_OPTION, r"the setting “\1”", first), *kept])
