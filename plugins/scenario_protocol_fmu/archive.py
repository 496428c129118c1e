"""Reads an FMU file, and keeps its binary unpacked on disk while instances need it."""

from __future__ import annotations

import hashlib
import io
import itertools
import re
import shutil
import sys
import tempfile
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any

import fmpy

from scenario_protocol import ScenarioError
from scenario_protocol_fmu.elf import needed_libraries, weaken_unique_symbols

_SHARED_LIBRARY = re.compile(r"\.(dll|dylib|so(\.\d+)*)$", re.IGNORECASE)
_PYTHON_MODULE = re.compile(r"resources/(\w+)(/__init__)?\.py")
# These language and mathematics runtimes hold no controller state, so they may be shared.
_RUNTIME = re.compile(
    r"ld-linux.*|lib(c|m|mvec|dl|rt|util|pthread|atomic|gcc_s|stdc\+\+|c\+\+(abi)?|gomp|gfortran"
    r"|quadmath|z|blas|openblas|lapack|python3[.\d]*)\.so.*"
)


@dataclass
class _Unpacked:
    folder: Path
    hidden_modules: dict[str, ModuleType]
    copies: set[Path] = field(default_factory=set)


_unpacked: dict[str, _Unpacked] = {}
_unpacking = threading.Lock()
_copy_numbers = itertools.count()


class Archive:
    """An FMU file held in memory, so workers need no shared disk and a rebuild changes no run."""

    def __init__(self, content: bytes, description: Any) -> None:
        self._content = content
        self.is_fmi2: bool = description.fmiVersion == "2.0"
        self.token: str = description.guid
        self.identifier: str = description.coSimulation.modelIdentifier
        self.needs_tool = bool(description.coSimulation.needsExecutionTool)
        with zipfile.ZipFile(io.BytesIO(content)) as files:
            self._sizes = {entry.filename: entry.file_size for entry in files.infolist()}
            self.digest = _digest(files)

    @classmethod
    def read(cls, path: Path) -> tuple[Archive, Any]:
        """Read an FMU file, and return the archive with FMPy's model description of it."""
        try:
            content = path.read_bytes()
        except OSError as error:
            raise ScenarioError(f"cannot be read: {error.strerror}") from None
        try:
            description = _describe(content)
            return cls(content, description), description
        except ScenarioError:
            raise
        except Exception as error:  # FMPy raises plain exceptions, and damaged zip files many kinds
            raise ScenarioError(f"is not a readable FMU: {error}") from None

    def binary(self) -> PurePosixPath:
        """Return the path, within the archive, of the binary for this platform."""
        platform = fmpy.platform if self.is_fmi2 else fmpy.platform_tuple
        binary = PurePosixPath("binaries", platform, self.identifier + fmpy.sharedLibraryExtension)
        if str(binary) not in self._sizes:
            present = ", ".join(map(str, self._libraries())) or "none"
            has_sources = any(name.startswith("sources/") for name in self._sizes)
            hint = ". Build one from its sources with: fmpy compile FILE" if has_sources else ""
            raise ScenarioError(
                f"has no binary for this platform ({binary}). It has: {present}{hint}"
            )
        return binary

    def binary_size(self) -> int:
        return self._sizes[str(self.binary())]

    def shares_libraries(self) -> bool:
        """Return whether copies of the binary would share a bundled or system library.

        The usual language and mathematics runtimes do not count.
        """
        binary = self.binary()
        with zipfile.ZipFile(io.BytesIO(self._content)) as files:
            needed = needed_libraries(files.read(str(binary)))
        return not all(map(_RUNTIME.fullmatch, needed)) or any(
            library != binary
            and (library.is_relative_to(binary.parent) or library.parts[0] != "binaries")
            for library in self._libraries()
        )

    def _take_out_modules(self) -> dict[str, ModuleType]:
        """Remove from `sys.modules`, and return, the modules named like the FMU's Python files.

        An FMU written in Python imports its files by name, and would get any already loaded.
        """
        names = {found[1] for name in self._sizes if (found := _PYTHON_MODULE.fullmatch(name))}
        names -= sys.stdlib_module_names
        # A compiled package cannot be imported twice.
        names -= {part for library in self._libraries() for part in library.parts}
        loaded = [name for name in list(sys.modules) if name.partition(".")[0] in names]
        return {name: sys.modules.pop(name) for name in loaded}

    def _libraries(self) -> list[PurePosixPath]:
        return [PurePosixPath(name) for name in sorted(self._sizes) if _SHARED_LIBRARY.search(name)]

    @contextmanager
    def private_binary(self) -> Iterator[tuple[Path, Path]]:
        """Yield the unpacked folder, and a copy of the binary for one instance.

        A copy has its own static variables, which generated code often keeps its state in.
        It stands beside the original, where it finds the libraries that it depends on.
        """
        binary, identifier = self.binary(), f"{self.identifier}-{next(_copy_numbers)}"
        with _unpacking:
            if self.digest not in _unpacked:
                folder = Path(tempfile.mkdtemp(prefix="scenario-fmu-"))
                _unpacked[self.digest] = _Unpacked(folder, self._take_out_modules())
            unpacked = _unpacked[self.digest]
            original = unpacked.folder / binary
            copy = original.with_stem(identifier)
            unpacked.copies.add(copy)
        try:
            with _unpacking:
                if not original.exists():
                    fmpy.extract(io.BytesIO(self._content), unpacked.folder)
                    for library in self._libraries():
                        weaken_unique_symbols(unpacked.folder / library)
            shutil.copyfile(original, copy)
            yield unpacked.folder, copy
        finally:
            # Clean up now, since workers end without running exit handlers.
            with _unpacking:
                unpacked.copies.remove(copy)
                with suppress(OSError):
                    copy.unlink()
                if not unpacked.copies:
                    shutil.rmtree(_unpacked.pop(self.digest).folder, ignore_errors=True)
                    self._take_out_modules()
                    sys.modules.update(unpacked.hidden_modules)


def _describe(content: bytes) -> Any:
    with zipfile.ZipFile(io.BytesIO(content)) as files:
        names = files.namelist()
    if any(name.startswith("/") or ".." in name.split("/") for name in names):
        raise ScenarioError("has paths that lead out of the archive")
    if any("\\" in name for name in names):
        raise ScenarioError("has backslashes in its paths: zip it again with forward slashes")
    if "modelDescription.xml" not in names:
        raise ScenarioError("has no modelDescription.xml at its top level")
    # Exporters often break the schema harmlessly. The parts used here are checked separately.
    description = fmpy.read_model_description(io.BytesIO(content), validate=False)
    if description.fmiVersion == "1.0":
        raise ScenarioError("is for FMI 1.0: export it for FMI 2 or 3")
    if description.coSimulation is None:
        raise ScenarioError("has no co-simulation interface: export it for co-simulation")
    if not (description.guid and description.coSimulation.modelIdentifier):
        raise ScenarioError("declares no guid, instantiationToken or modelIdentifier")
    return description


def _digest(files: zipfile.ZipFile) -> str:
    """Hash the files' names and contents, so that zipping them again gives the same digest."""
    digest = hashlib.sha256()
    for name in sorted(entry.filename for entry in files.infolist() if not entry.is_dir()):
        with files.open(name) as file:
            content = hashlib.file_digest(file, "sha256")  # type: ignore[call-overload]
        digest.update(name.encode() + content.digest())
    return digest.hexdigest()[:16]
