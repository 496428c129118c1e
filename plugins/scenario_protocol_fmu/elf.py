"""Finds the variables and other libraries that copies of a Linux library would share."""

from __future__ import annotations

import struct
from pathlib import Path
from typing import NamedTuple

_ELF_64_LITTLE_ENDIAN = b"\x7fELF\x02\x01"
_DYNAMIC_ENTRIES, _DYNAMIC_SYMBOLS = 6, 11
_NEEDED = 1
_WEAK, _GNU_UNIQUE = 2, 10
_SYMBOL_SIZE, _BINDING_OFFSET = 24, 4


def weaken_unique_symbols(library: Path) -> None:
    """Change an unpacked library to what `g++ -fno-gnu-unique` would have made.

    g++ marks the statics of inline functions and templates as unique. The loader keeps one of each
    for the whole process, and never unloads a library that has one.
    """
    content = bytearray(library.read_bytes())
    if not content.startswith(_ELF_64_LITTLE_ENDIAN):
        return
    try:
        unique = [
            offset for offset in _binding_offsets(content) if content[offset] >> 4 == _GNU_UNIQUE
        ]
    except (struct.error, IndexError):
        return  # damaged, which the loader will report
    for offset in unique:
        content[offset] = _WEAK << 4 | content[offset] & 0xF
    if unique:
        library.write_bytes(content)


def needed_libraries(content: bytes) -> list[str]:
    """Return the names of the libraries that the loader brings in with this ELF library."""
    if not content.startswith(_ELF_64_LITTLE_ENDIAN):
        return []
    try:
        sections = _sections(content)
        starts = [
            sections[section.link].start + value
            for section in sections
            if section.kind == _DYNAMIC_ENTRIES
            for tag, value in struct.iter_unpack("<QQ", content[section.start :][: section.size])
            if tag == _NEEDED
        ]
        return [
            content[start : content.index(0, start)].decode(errors="replace") for start in starts
        ]
    except (struct.error, IndexError, ValueError):
        return []


class _Section(NamedTuple):
    kind: int
    start: int
    size: int
    link: int
    """This is the index of the section that holds this section's strings."""


def _sections(content: bytes | bytearray) -> list[_Section]:
    table, entry_size, entries = struct.unpack_from("<40xQ10xHH", content)
    starts = (table + number * entry_size for number in range(entries))
    return [_Section(*struct.unpack_from("<4xI16xQQI", content, start)) for start in starts]


def _binding_offsets(content: bytearray) -> range:
    """Return the file offset of the byte whose upper half is each dynamic symbol's binding."""
    for kind, start, size, _ in _sections(content):
        if kind == _DYNAMIC_SYMBOLS:
            return range(start + _BINDING_OFFSET, start + size, _SYMBOL_SIZE)
    return range(0)
