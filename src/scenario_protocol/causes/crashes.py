"""Lists the crashes that have a replay, each with its cause."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from scenario_protocol.arrays import KPH, Columns
from scenario_protocol.causes.naming import Cause, cause_of
from scenario_protocol.execution.step_plan import REPLAYED_CASES
from scenario_protocol.results.item import ItemInfo
from scenario_protocol.results.record import Record
from scenario_protocol.simulation.measures.trace import Trace
from scenario_protocol.simulation.outcomes import Outcomes


class Crash(NamedTuple):
    """The hardest crash of an item. Its speeds are in km/h."""

    info: ItemInfo
    case: int
    ego_speed: float
    impact_speed: float
    cause: Cause
    avoided_by: list[str]
    """The names of the other SuTs that have no contact in this step."""


def replayed_cases(
    cases: Columns, traces: dict[int, Trace]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield the number and the row of each case that is shown, the worst first."""
    harmlessness = Outcomes(cases).harmlessness()
    for case in sorted(traces, key=lambda number: harmlessness[number])[:REPLAYED_CASES]:
        yield case, {name: column.item(case) for name, column in cases.items()}


def crashes_of(record: Record) -> list[Crash]:
    """Return each item's hardest crash, the hardest first. Judged steps were not run, and have
    none.
    """
    found = []
    avoided_by: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for result in record.results:
        if result.summary.outcome == "avoided" and not result.summary.search:
            avoided_by[result.info.protocol, result.info.step].append(result.info.sut)
    for result in record.results:
        summary = result.summary
        if summary.collided and not summary.error and (traces := record.traces_of(result)):
            case, row = next(replayed_cases(record.cases_of(result), traces))
            if row["collided"]:
                cause = cause_of(record.manifest.provenance, result, row, traces[case])
                speeds = row["initial_speed"] / KPH, row["impact_speed"] / KPH
                others = avoided_by[result.info.protocol, result.info.step]
                found.append(Crash(result.info, case, *speeds, cause, others))
    # The speeds are rounded, so that equal crashes keep the protocol's order.
    return sorted(found, key=lambda crash: -round(crash.impact_speed, 2))


def one_of_each_kind(crashes: Iterable[Crash]) -> list[Crash]:
    """Keep the first crash of each series, scenario, light and cause, since a ladder's
    are alike.
    """
    kinds: dict[object, Crash] = {}
    for crash in crashes:
        info = crash.info
        kinds.setdefault((info.series, info.scenario, info.light, crash.cause.phrase), crash)
    return list(kinds.values())
