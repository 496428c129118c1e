"""Keeps pytest from mistaking an option's value for a test path, and the other way round."""

from __future__ import annotations

from itertools import pairwise
from pathlib import Path

import pytest

from scenario_protocol.reading.files import bundled_folder
from scenario_protocol.reading.pytest_files import files_in
from scenario_protocol.reading.text import fold

_PROTOCOL_SUFFIXES = (".toml", ".xosc")


def settle_arguments(config: pytest.Config, parser: pytest.Parser, args: list[str]) -> None:
    folder = config.invocation_params.dir
    given = list(args)
    for index, (arg, following) in enumerate(zip(given, [*given[1:], "-"], strict=True)):
        if not arg.startswith("--scenario-") or "=" in arg:
            continue
        if arg == "--scenario-protocol" and not _is_protocol(following, folder):
            _refuse_double_meaning(following, folder)
            args[index] = "--scenario-protocol="
        elif arg == "--scenario-require-gates" and following.lower() not in ("yes", "no"):
            args[index] = "--scenario-require-gates=yes"
    # pytest has parsed the arguments once already, to find the first conftest files.
    paths = config.known_args_namespace.file_or_dir = parser.parse_known_args(args).file_or_dir
    for arg, following in pairwise(args):
        is_value = arg.startswith("--scenario-") and "=" not in arg and following not in paths
        if is_value and _may_have_moved_rootdir(config, folder / following):
            raise pytest.UsageError(
                f"write {arg}={following}: with a space, pytest takes the value for a test path "
                "while it looks for its ini file, and may miss your settings and gates"
            )


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):
        return False


def _is_protocol(word: str, folder: Path) -> bool:
    if word.startswith("-") or "::" in word:
        return False
    if word.lower().endswith(_PROTOCOL_SUFFIXES):
        return True
    return not (_exists(folder / word) or word.endswith(".py") or "/" in word)


def _refuse_double_meaning(word: str, folder: Path) -> None:
    """Refuse a word that may be a protocol or a test path, or else the default protocol
    would run.
    """
    if word.startswith("-") or not _exists(path := folder / word):
        return
    scenarios = path.glob("*.xosc") if any(path.rglob("*.py")) else path.rglob("*.xosc")
    if (bundled_folder() / f"{fold(word)}.toml").is_file() or any(scenarios):
        raise pytest.UsageError(
            f"'{word}' could be a protocol or a test path. Write --scenario-protocol={word} for "
            "the protocol, or put the path before --scenario-protocol"
        )


def _may_have_moved_rootdir(config: pytest.Config, value: Path) -> bool:
    folder = config.invocation_params.dir.resolve()
    inside = value.resolve().is_relative_to(folder) and folder.is_relative_to(
        config.rootpath.resolve()
    )
    if not _exists(value) or inside:
        return False
    # Where there is no ini file to miss, there is nothing to lose.
    nearest = next(filter(files_in, (folder, *folder.parents)), None)
    return nearest is not None and nearest != config.rootpath.resolve()


def is_item_id(arg: str, folder: Path) -> bool:
    """Tell whether a test argument names generated items, such as `critical-traffic::my-aeb`."""
    head, separator, _ = arg.partition("::")
    return bool(separator) and not head.endswith(".py") and not (folder / head).is_file()


def relative_item_id(arg: str, root: Path) -> str:
    """Remove the root folder that editors put before an id, as if its first part were a file."""
    head, separator, rest = arg.partition("::")
    in_root = Path(head).is_absolute() and Path(head).parent.resolve() == root.resolve()
    return Path(head).name + separator + rest if in_root else arg
