"""Reads files as people save them, and writes files whole or not at all."""

from __future__ import annotations

import codecs
import gzip
import io
import json
import os
import re
import tomllib
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from scenario_protocol.errors import ScenarioError

MAX_FILE_BYTES = 64 * 2**20
GZIP_START = b"\x1f\x8b"

# Another code page, or damaged UTF-8, would be misread as Windows-1252 without an error.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[ÂÃ][\x80-\xbf]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def bundled_folder() -> Path:
    """Return the folder of the bundled protocols, in the installed package or in the checkout."""
    package = Path(__file__).parents[1]
    installed = package / "bundled"
    return installed if installed.is_dir() else package.parents[1] / "protocols"


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ScenarioError(f"{path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
        return path.read_bytes()
    except OSError as error:
        raise ScenarioError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    """Read text in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ending, gzipped or not."""
    data = read_unpacked(path)
    text = data.decode(encoding_of(path, lambda: io.BytesIO(data)))
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def encoding_of(path: Path, opened: Callable[[], io.BufferedIOBase]) -> str:
    """Return the first known encoding in which the whole file is text. It is read piece
    by piece.
    """
    with opened() as file:
        likely = _likely_encodings(file.read(4))
    for encoding in likely:
        with opened() as file, suppress(UnicodeError):
            pieces = codecs.iterdecode(iter(partial(file.read, 2**20), b""), encoding)
            doubt = _NOT_WESTERN.search if encoding == "cp1252" else lambda _: None
            if not any("\0" in text or doubt(text) for text in pieces):
                return encoding
    raise ScenarioError(f"{path}: not text in a known encoding; save it as UTF-8")


def read_unpacked(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzipped. Both sizes are held to the limit."""
    if not (data := read_bytes(path)).startswith(GZIP_START):
        return data
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise ScenarioError(f"{path}: cannot be unpacked: {error}") from None
    if len(content) > MAX_FILE_BYTES:
        raise ScenarioError(f"{path}: unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MiB")
    return content


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if b"\0" in data[:2]:
        return ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    return ["ascii", "utf-8", "cp1252"]


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise ScenarioError(f"{path}: not valid TOML: {error}") from None


def toml_value(value: object) -> str:
    """Write a string, number, Boolean, list or table as TOML on one line."""
    if isinstance(value, dict):
        pairs = (f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def toml_key(key: str) -> str:
    bare = key.isascii() and key.replace("-", "").replace("_", "").isalnum()
    return key if bare else toml_value(key)


def check_format(source: object, found: object, supported: int) -> None:
    """Refuse a stored format that this release does not know."""
    if type(found) is not int or found < 1:
        raise ScenarioError(f"{source}: 'format' must be a version such as 1, not {found!r}")
    if found > supported:
        raise ScenarioError(
            f"{source}: format {found} is newer than format {supported}, which this release "
            "reads; upgrade pytest-scenario-protocol"
        )


def refuse_overwriting(path: Path) -> None:
    if path.exists():
        raise ScenarioError(f"{path}: exists already, and is left as it is; choose another name")


def check_report_path(path: Path | None) -> None:
    """Refuse a path at which a report would replace a protocol, a sheet or the like."""
    if path and path.suffix.lower() not in ("", ".html", ".htm", ".md", ".markdown", ".txt"):
        refuse_overwriting(path)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace a file in one step, so that a killed process leaves the old one or the new one."""
    with drafting(path) as draft, writing(path):
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """Give a temporary path to write, whose file replaces `path` only if the block succeeds."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield draft
        with writing(path):
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` within the block into a message that `path` cannot be written."""
    try:
        yield
    except (FileExistsError, NotADirectoryError):
        raise ScenarioError(f"{path}: cannot be written: one of its folders is a file") from None
    except OSError as error:
        raise ScenarioError(f"{path}: cannot be written: {error.strerror}") from None
