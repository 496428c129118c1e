"""Reads the files that pytest takes its settings from, without importing pytest."""

from __future__ import annotations

import configparser
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.files import read_text, read_toml

# In pytest's order of preference, each with the sections that are pytest's.
SECTIONS = {
    "pytest.toml": ("pytest",),
    ".pytest.toml": ("pytest",),
    "pytest.ini": ("pytest",),
    ".pytest.ini": ("pytest",),
    "pyproject.toml": ("tool.pytest.ini_options", "tool.pytest"),
    "tox.ini": ("pytest",),
    "setup.cfg": ("tool:pytest",),
}


def files_in(folder: Path) -> list[Path]:
    return [folder / name for name in SECTIONS if (folder / name).is_file()]


def read_sections(path: Path) -> dict[str, dict[str, Any]]:
    """Return a file's sections by their dotted names. A file that cannot be parsed has none."""
    try:
        if path.suffix == ".toml":
            return dict(_tables("", read_toml(path)))
        parser = configparser.RawConfigParser(strict=False, allow_no_value=True)
        parser.optionxform = str  # type: ignore[assignment,method-assign]
        parser.read_string(read_text(path))
    except (ScenarioError, configparser.Error):
        return {}
    return {name: dict(parser[name]) for name in parser.sections()}


def _tables(name: str, table: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    yield name, {key: value for key, value in table.items() if not isinstance(value, dict)}
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _tables(f"{name}.{key}".lstrip("."), value)


def active_file(folder: Path) -> Path | None:
    """Return the settings file in this folder that pytest would use, if there is one."""
    for path in files_in(folder):
        if "pytest." in path.name or read_sections(path).keys() & SECTIONS[path.name]:
            return path
    return None


def python_path(folder: Path) -> list[Path]:
    """Return the folders that pytest's `pythonpath` would add in a run from this folder."""
    path = next(filter(None, map(active_file, (folder, *folder.parents))), None)
    if path is None:
        return []
    sections = read_sections(path)
    values = (sections.get(name, {}).get("pythonpath") for name in SECTIONS[path.name])
    value: str | list[str] = next(filter(None, values), [])
    return [
        path.parent / folder for folder in (shlex.split(value) if isinstance(value, str) else value)
    ]
