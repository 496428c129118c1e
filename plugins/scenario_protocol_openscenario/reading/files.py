"""Reads XML files safely, and caches them."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lxml import etree

from scenario_protocol import ScenarioError
from scenario_protocol_openscenario.discovery import scenario_files

MAX_BYTES = 200_000_000
MAX_DEPTH = 100


@dataclass(frozen=True, eq=False, slots=True)
class Element:
    """An XML element as plain data, since lxml's elements cannot be sent to another process."""

    tag: str
    attributes: dict[str, str]
    children: tuple[Element, ...]
    file: Path
    line: int

    def error(self, message: str) -> ScenarioError:
        return ScenarioError(f"{self.file}:{self.line}: <{self.tag}>: {message}")

    def all(self, *tags: str) -> list[Element]:
        """The descendants that this chain of tags leads to."""
        found = [self]
        for tag in tags:
            found = [child for parent in found for child in parent.children if child.tag == tag]
        return found

    def descendants(self) -> Iterator[Element]:
        """Yield this element and all elements below it."""
        yield self
        for child in self.children:
            yield from child.descendants()

    def beside(self, written: str) -> Path:
        """Resolve a path relative to this element's file. It may use Windows separators."""
        return Path(os.path.normpath(self.file.parent / written.replace("\\", "/")))


class Files:
    """A cache of XML files.

    Each file is read once, so that all runs and workers see the content that was fingerprinted.
    """

    def __init__(self) -> None:
        self._roots: dict[Path, Element] = {}
        self._folders: dict[Path, list[Element]] = {}
        self._unreadable: dict[Path, list[str]] = {}

    def read(self, path: Path, root_tag: str, named_by: Element | None = None) -> Element:
        if path not in self._roots:
            try:
                if not path.is_file() or path.stat().st_size > MAX_BYTES:
                    raise OSError(0, f"no such file, or one above {MAX_BYTES // 10**6} MB")
                self._roots[path] = _parse(path.read_bytes(), path)
            except OSError as error:
                message = f"cannot read {path}: {error.strerror}"
                raise (named_by.error(message) if named_by else ScenarioError(message)) from None
        if (root := self._roots[path]).tag != root_tag:
            raise root.error(f"the root element must be <{root_tag}>")
        return root

    def catalogs(self, folder: Path) -> list[Element]:
        if folder not in self._folders:
            found, self._unreadable[folder] = [], []
            for path in scenario_files(folder, "*"):
                try:
                    found += self.read(path, "OpenSCENARIO").all("Catalog")
                except ScenarioError as error:
                    # Scenarios may lie among the catalogs, and one must not fail the others.
                    self._unreadable[folder].append(str(error))
            self._folders[folder] = found
        return self._folders[folder]

    def unreadable_in(self, folder: Path) -> list[str]:
        """Return the errors of the files in `folder` that `catalogs` had to leave out."""
        return self._unreadable.get(folder, [])

    def catalog_entries(self) -> list[Element]:
        """Return the catalog entries of all files that have been read."""
        catalogs = (catalog for root in self._roots.values() for catalog in root.all("Catalog"))
        return [entry for catalog in catalogs for entry in catalog.children]

    def fingerprint(self) -> str:
        """Hash the files' elements and attributes, but not their comments, line ends or paths."""
        digests = {
            hashlib.sha256(repr(_content(root)).encode()).hexdigest()
            for root in self._roots.values()
        }
        return hashlib.sha256(" ".join(sorted(digests)).encode()).hexdigest()


def _content(element: Element) -> tuple[Any, ...]:
    return element.tag, sorted(element.attributes.items()), *map(_content, element.children)


def _parse(content: bytes, path: Path) -> Element:
    parser = etree.XMLParser(resolve_entities=False, load_dtd=False, no_network=True)
    try:
        root = etree.fromstring(content, parser)
    except etree.XMLSyntaxError as error:
        cause = " ".join(error.msg.split())
        raise ScenarioError(f"{path}:{error.lineno}: not well-formed XML: {cause}") from None
    header = root.getroottree().docinfo
    if header.system_url or (header.internalDTD is not None and header.internalDTD.entities()):
        raise ScenarioError(f"{path}: <!DOCTYPE>: entities and external definitions are not read")
    return _plain(root, path, 0)


def _plain(element: Any, path: Path, depth: int) -> Element:
    if depth > MAX_DEPTH:
        raise ScenarioError(f"{path}:{element.sourceline}: elements are nested too deeply")
    return Element(
        element.tag.rpartition("}")[2],
        {name: value.strip() for name, value in element.items() if not name.startswith("{")},
        tuple(_plain(child, path, depth + 1) for child in element if isinstance(child.tag, str)),
        path,
        element.sourceline,
    )
