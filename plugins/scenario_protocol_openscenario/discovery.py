"""Finds OpenSCENARIO files, without the packages that reading them needs."""

from __future__ import annotations

from pathlib import Path


def scenario_files(path: Path, pattern: str = "**/*") -> list[Path]:
    """The file itself, or those in the folder and below it. Hidden ones are left out."""
    if not path.is_dir():
        return [path] if path.suffix.lower() == ".xosc" else []
    found = (
        each
        for each in path.glob(pattern)
        if each.suffix.lower() == ".xosc"
        and not each.is_dir()
        and not any(part.startswith(".") for part in each.relative_to(path).parts)
    )
    # By text, since paths compare without regard to case on Windows alone.
    return sorted(found, key=lambda each: each.parts)
