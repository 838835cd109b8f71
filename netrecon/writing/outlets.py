"""The writers that a result carries with it. They load their libraries only when called."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING

from netrecon.model.result import Reconstruction

if TYPE_CHECKING:
    import networkx as nx


class Writers:
    def save(self, result: Reconstruction, folder: str | PathLike[str], *, graphml: bool) -> None:
        from netrecon.writing.folder import write_folder

        write_folder(result, folder, graphml=graphml)

    def graph(self, result: Reconstruction) -> nx.Graph[str]:
        from netrecon.writing.graph import to_networkx

        return to_networkx(result)
