"""Refuses a run in which a setting that the user wrote down would have no effect."""

from __future__ import annotations

import difflib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

from scenario_protocol.errors import ScenarioError
from scenario_protocol.options import FLAG
from scenario_protocol.pytest_plugin import options
from scenario_protocol.pytest_plugin.options import ini_folder
from scenario_protocol.reading import pytest_files
from scenario_protocol.reading.tables import plain_key
from scenario_protocol.reading.text import unknown


def check_ini_files(config: pytest.Config) -> None:
    applied = _applied_settings(config)
    overridden = [override.partition("=")[0] for override in config.getoption("override_ini") or ()]
    for place, keys in ((config.inipath, applied), ("-o", overridden)):
        for key in keys:
            _check_spelling(config, place, key)
    has_settings = any(_is_setting(*pair) for pair in applied.items())
    for path in dict.fromkeys(_files_to_check(config, has_settings)):
        for section, values in pytest_files.read_sections(path).items():
            for key, value in values.items():
                if _is_setting(key, value) and _words(applied.get(key)) != _words(value):
                    reads = f"its section of {config.inipath}" if applied else config.inipath
                    raise ScenarioError(
                        f"{path}: pytest ignores {key} in [{section}], since it reads only "
                        f"{reads or 'a section of its own'}. Move the setting there, or choose "
                        "the file with -c"
                    )


def _applied_settings(config: pytest.Config) -> dict[str, Any]:
    if config.inipath is None:
        return {}
    sections = pytest_files.read_sections(config.inipath)
    like = {".toml": "pyproject.toml", ".cfg": "setup.cfg"}.get(config.inipath.suffix, "pytest.ini")
    names = pytest_files.SECTIONS.get(config.inipath.name, pytest_files.SECTIONS[like])
    if pytest.version_tuple < (9,):
        names = names[:1]
    return {key: value for name in names for key, value in sections.get(name, {}).items()}


def _check_spelling(config: pytest.Config, place: object, key: str) -> None:
    name = plain_key(key).lstrip("_")
    if not name.startswith("scenario_") and not difflib.get_close_matches(
        name, options.INI_KEYS, cutoff=0.9
    ):
        return
    if name in (options.key(option, FLAG) for option in options.COMMAND_LINE_ONLY):
        flag = name.replace("_", "-")
        raise ScenarioError(f"{place}: {key} is no ini key; give --{flag} on the command line")
    try:
        config.getini(key)
    except (TypeError, ValueError) as error:
        if "unknown configuration value" in str(error):
            raise ScenarioError(f"{place}: {unknown('key', key, options.INI_KEYS)}") from None


def _is_setting(key: str, value: Any) -> bool:
    if key == "addopts":
        return "--scenario-" in str(value)
    return bool({plain_key(key), f"{plain_key(key)}s"} & set(options.INI_KEYS))


def _words(value: Any) -> list[str]:
    """Split a setting into words, which are the same for its TOML form and its ini form."""
    return " ".join(map(str, value if isinstance(value, list) else [value])).casefold().split()


def _files_to_check(config: pytest.Config, has_settings: bool) -> Iterator[Path]:
    if config.inipath is not None:
        yield config.inipath
    if config.getoption("inifilename"):
        return
    start = config.invocation_params.dir
    folders = [ini_folder(config), start]
    if not has_settings:
        # A project with settings of its own may lie inside another, or hold others.
        asked = [start / arg.partition("::")[0] for arg in config.args]
        folders += [*start.parents, *filter(Path.is_dir, [*asked, *start.glob("test*")])]
    for folder in folders:
        yield from pytest_files.files_in(folder)
