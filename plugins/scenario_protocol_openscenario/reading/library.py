"""The files of a protocol, and the road networks made of them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from scenario_protocol_openscenario.reading.files import Element, Files
from scenario_protocol_openscenario.reading.nodes import Node
from scenario_protocol_openscenario.reading.settings import Settings
from scenario_protocol_openscenario.road.network import Network


class Library:
    """Caches a protocol's files and road networks.

    It is pickled without the networks, and the process that receives it needs no file on disk.
    """

    def __init__(self, files: Files, settings: Settings) -> None:
        self.files, self.settings = files, settings
        self._maps: dict[tuple[Path, str], Element] = {}
        self._networks: dict[Element | None, Network] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_networks": {}}

    def network(self, logic_file: Node | None) -> Network:
        plan = None
        if logic_file and (written := logic_file.text("filepath")):
            if (key := (logic_file.element.file.parent, written)) not in self._maps:
                path = self._find_map(logic_file, written)
                self._maps[key] = self.files.read(path, "OpenDRIVE", logic_file.element)
            plan = self._maps[key]
        if plan not in self._networks:
            self._networks[plan] = Network(plan)
        return self._networks[plan]

    def _find_map(self, node: Node, written: str) -> Path:
        """Find a map beside the scenario file or in the map folders.

        CARLA's files give only a town's name. A town's layered `_Opt` version has the same roads.
        """
        if (path := node.element.beside(written)).is_file():
            return path
        stem = path.stem if path.suffix.lower() == ".xodr" else path.name
        for name in dict.fromkeys([stem, stem.removesuffix("_Opt")]):
            for folder in filter(Path.is_dir, (path.parent, *self.settings.map_folders)):
                for file in sorted(folder.iterdir()):
                    if file.name.casefold() == f"{name}.xodr".casefold():
                        return file
        raise node.error(
            f"cannot read {path}: no such file. Name the folder that holds {stem}.xodr with "
            "--scenario-xosc-maps"
        )
