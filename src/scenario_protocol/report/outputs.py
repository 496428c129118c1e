"""The output files of a run. Once it has started, none of them shows an earlier run's verdict."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from scenario_protocol.reading.files import check_report_path, write_atomically

UNFINISHED = "a later run was refused, was killed or is still going"
DEFAULT_PAGE = "report.html"
_PAGE_TITLE = "<title>Scenario verdict"
_NOTICE = "Scenario verdict UNFINISHED: the last run was refused, was killed or is still going"
_PAGE = f"""<!doctype html>
<meta charset="utf-8">
{_PAGE_TITLE} UNFINISHED</title>
<h1>{_NOTICE}</h1>
"""


class Outputs:
    """The paths that a run writes to. Entering withdraws old verdicts, and locks the directory."""

    def __init__(
        self, directory: Path | None, html: Path | None = None, markdown: Path | None = None
    ) -> None:
        self.directory, self.html, self.markdown = directory, html, markdown
        self._lock = ExitStack()
        self._earlier_summary: dict[str, Any] | None = None

    def __enter__(self) -> Self:
        for path, notice in ((self.html, _PAGE), (self.markdown, f"## {_NOTICE}\n")):
            check_report_path(path)
            if path is not None and path.is_file():
                write_atomically(path, notice)
        if self.directory is not None:
            from scenario_protocol.results.store import Store  # pyarrow is slow to import

            store = Store(self.directory)
            with ExitStack() as lock:
                lock.enter_context(store.locked())
                self._earlier_summary = store.withdraw_verdict(UNFINISHED)
                page = self.directory / DEFAULT_PAGE
                if page.is_file() and _PAGE_TITLE.encode() in page.read_bytes():
                    write_atomically(page, _PAGE)
                self._lock = lock.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._lock.close()

    def restore_stored_verdict(self) -> None:
        """Put back the verdict that entering withdrew, after a run that selected no step."""
        if self.directory is not None and self._earlier_summary is not None:
            from scenario_protocol.results.store import Store

            Store(self.directory).write_summary(self._earlier_summary)
