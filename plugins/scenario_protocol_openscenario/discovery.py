"""Finds OpenSCENARIO files, without the packages that reading them needs."""

from __future__ import annotations

from pathlib import Path


def scenario_files(path: Path, pattern: str = "**/*") -> list[Path]:
    """Return `path` if it is an .xosc file, or the .xosc files in that folder and below it.

    Hidden files and folders within the folder are left out.
    """
    if not path.is_dir():
        return [path] if path.suffix.lower() == ".xosc" else []
    found = (
        file
        for file in path.glob(pattern)
        if file.suffix.lower() == ".xosc"
        and not file.is_dir()
        and not any(part.startswith(".") for part in file.relative_to(path).parts)
    )
    # Sort by text, since Path objects ignore case on Windows but not elsewhere.
    return sorted(found, key=lambda file: file.parts)
