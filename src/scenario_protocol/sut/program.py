"""An external program as the controller. docs/processes.md defines the lines that it exchanges."""

from __future__ import annotations

import os
import shlex
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from scenario_protocol.errors import ScenarioError
from scenario_protocol.sut.equipment import Sensor, Vehicle
from scenario_protocol.sut.sut import Sut


@dataclass(frozen=True)
class Program:
    """The command, working folder and environment variables that start an external controller.

    Paths are kept as `Path`, not text, so that a checkout's location stays out of the SuT's source
    hash.
    """

    executable: Path
    arguments: tuple[str | Path, ...]
    folder: Path
    variables: Mapping[str, str | Path]

    def __call__(self) -> NoReturn:
        raise ScenarioError("a program is no Python controller: use the Sut that process_sut made")


def process_sut(
    command: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    name: str | None = None,
    cwd: str | os.PathLike[str] | None = None,
    env: Mapping[str, str | os.PathLike[str]] | None = None,
    sensors: Sequence[Sensor] | None = None,
    vehicle: Vehicle | None = None,
    version: str | None = None,
    max_batch: int | None = None,
    cycle_time: float | None = None,
) -> Sut:
    """A program as a SuT, named after its file unless `name` says otherwise.

    `command` is a path, a list of the program and its arguments, or text that is split as a shell
    would split it. It runs in `cwd`, by default the present folder, where a relative path also
    starts. `env` is added to the environment. The rest is as for `Sut`.

    Raises `ScenarioError` if there is no such program.
    """
    if not hasattr(os, "fork"):
        raise ScenarioError("process_sut needs Linux or macOS; on Windows, use WSL")
    first, *arguments = _words(command)
    folder = Path(cwd or ".").absolute()
    if not folder.is_dir():
        raise ScenarioError(f"{first}: cannot run in {folder}, which is no folder")
    variables = {key: _word(value) for key, value in (env or {}).items()}
    executable = _find(first, folder, variables.get("PATH"))
    return Sut(
        executable.stem if name is None else name,
        Program(executable, tuple(arguments), folder, variables),
        sensors=sensors,
        vehicle=vehicle,
        version=version,
        max_batch=max_batch,
        cycle_time=cycle_time,
        isolate=True,
    )


def _words(command: object) -> list[str | Path]:
    try:
        parts = shlex.split(command) if isinstance(command, str) else command
    except ValueError as error:
        raise ScenarioError(f"cannot split the command {command!r}: {error}") from None
    words = [_word(part) for part in (parts if isinstance(parts, Sequence) else [parts])]
    if not words:
        raise ScenarioError("process_sut needs a command")
    return words


def _word(value: object) -> str | Path:
    if isinstance(value, os.PathLike):
        return Path(value)
    if not isinstance(value, str) or "\0" in value:
        raise ScenarioError(f"a command and its environment take text and paths, not {value!r}")
    return value


def _find(program: str | Path, folder: Path, search_path: str | Path | None) -> Path:
    if isinstance(program, str) and os.sep not in program:
        if found := shutil.which(program, path=search_path):
            return Path(found).absolute()
        is_here = (folder / program).is_file()
        hint = f". For the one in {folder}, write ./{program}" if is_here else ""
        hint = ". No shell runs it: give variables as env={...}" if "=" in program else hint
        raise ScenarioError(f"{program}: there is no such program on the PATH{hint}")
    file = folder / program
    if not file.is_file():
        raise ScenarioError(f"{file}: there is no such program. Has it been built?")
    if not os.access(file, os.X_OK):
        raise ScenarioError(f"{file}: is not executable. Use chmod +x, or name its interpreter")
    return file
