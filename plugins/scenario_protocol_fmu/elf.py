"""Keeps the copies of a C++ library on Linux from sharing variables."""

from __future__ import annotations

import struct
from pathlib import Path

_ELF_64_LITTLE_ENDIAN = b"\x7fELF\x02\x01"
_DYNAMIC_SYMBOLS = 11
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
        unique = [at for at in _binding_offsets(content) if content[at] >> 4 == _GNU_UNIQUE]
    except (struct.error, IndexError):
        return  # damaged, which the loader will report
    for at in unique:
        content[at] = _WEAK << 4 | content[at] & 0xF
    if unique:
        library.write_bytes(content)


def _binding_offsets(content: bytearray) -> range:
    """Where each dynamic symbol has the byte whose upper half is its binding."""
    table, entry_size, entries = struct.unpack_from("<40xQ10xHH", content)
    for number in range(entries):
        kind, start, size = struct.unpack_from("<4xI16xQQ", content, table + number * entry_size)
        if kind == _DYNAMIC_SYMBOLS:
            return range(start + _BINDING_OFFSET, start + size, _SYMBOL_SIZE)
    return range(0)
