"""Stores models as plain arrays in an .npz file, with their facts as JSON. Nothing is pickled."""

from __future__ import annotations

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from scenario_protocol.arrays import Array
from scenario_protocol.errors import ScenarioError
from scenario_protocol.reading.files import (
    MAX_FILE_BYTES,
    check_format,
    read_bytes,
    write_atomically,
)

_DAMAGE = (
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
)


def save_arrays(path: Path, arrays: Mapping[str, Any], facts: Mapping[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, facts=json.dumps(facts), **arrays)
    write_atomically(path, buffer.getvalue())


@contextmanager
def open_arrays(
    path: Path, what: str, supported: int
) -> Iterator[tuple[Mapping[str, Array], dict[str, Any]]]:
    """Give a file's arrays and facts. An error within the block is reported as a damaged `what`."""
    try:
        with np.load(io.BytesIO(read_bytes(path)), allow_pickle=False) as file:
            if sum(entry.file_size for entry in file.zip.infolist()) > MAX_FILE_BYTES:
                raise ValueError("it unpacks to more than the size limit")
            facts = json.loads(str(file["facts"]))
            check_format(path, facts.pop("format", None), supported)
            yield file, facts
    except _DAMAGE as error:
        raise ScenarioError(f"{path}: not a {what} ({error})") from None
