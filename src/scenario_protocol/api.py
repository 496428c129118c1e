"""Running protocols and reading results from Python, without pytest."""

from __future__ import annotations

import fnmatch
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from scenario_protocol.arrays import Columns
from scenario_protocol.campaign import Campaign
from scenario_protocol.columns import IDENTITY
from scenario_protocol.errors import ScenarioError
from scenario_protocol.execution.placement import Placer
from scenario_protocol.execution.runner import PlannedItem
from scenario_protocol.execution.runs import Run
from scenario_protocol.options import FLAGS, MAX_CASES, MAX_ITEMS, Options
from scenario_protocol.planning import plan_steps
from scenario_protocol.protocol.protocol import Protocol
from scenario_protocol.reading.text import choose, look_up
from scenario_protocol.registry import Registry
from scenario_protocol.report.outputs import Outputs
from scenario_protocol.results import tally
from scenario_protocol.results.item import ItemResult
from scenario_protocol.results.mixing import EarlierRun
from scenario_protocol.results.record import Record
from scenario_protocol.results.rules import Rules
from scenario_protocol.results.weights import load_weights
from scenario_protocol.running import Ledger, Selection
from scenario_protocol.scenario.scene import Scene
from scenario_protocol.scoring.metrics import REDUCTIONS
from scenario_protocol.scoring.scoreboard import Scoreboard
from scenario_protocol.scoring.scores import SERIES, Scorer, relative_scores, settle_points
from scenario_protocol.simulation.backend import Backend
from scenario_protocol.sut.sut import Sut

if TYPE_CHECKING:
    import pandas as pd

ProtocolLike: TypeAlias = "str | os.PathLike[str] | Protocol"


def _frame(data: Any, **options: Any) -> pd.DataFrame:
    import pandas as pd  # slow to import, and a pytest run does not need it

    return pd.DataFrame(data, **options)


class Results:
    """The results of a run, from `run` or `load_results`. docs/results.md lists the columns."""

    def __init__(self, record: Record) -> None:
        self._record = record

    @cached_property
    def cases(self) -> pd.DataFrame:
        """The case table, with one row for each case in SI units. What does not apply is NaN."""
        return _frame(self._record.case_table())

    @cached_property
    def controls(self) -> pd.DataFrame:
        """The control runs, in which a scenario's `target` is `absent` or `beside` the road.

        `blind_activation` says what the SuT did before its sensors had reported anything.
        """
        rows = [
            {name: getattr(result.info, name) for name in (*IDENTITY, "step")} | control
            for result in self._record.results
            for control in result.summary.controls
        ]
        return _frame(rows)

    @property
    def provenance(self) -> dict[str, Any]:
        """What the run was made with, as in summary.json."""
        return self._record.manifest.provenance.to_json()

    @property
    def reused(self) -> list[str]:
        """The ids of the items whose results a resumed run took from an earlier one."""
        return list(self._record.manifest.reused)

    @property
    def complete(self) -> bool:
        """Whether every planned item has a result, and none ended in an error."""
        return len(self._record.results) == len(self._record.manifest.items) and not self.errors

    @property
    def errors(self) -> dict[str, str]:
        """The message of each item that ended in an error, by the item's id."""
        return {
            result.info.id: result.summary.error
            for result in self._record.results
            if result.summary.error
        }

    def scores(
        self, by: str | Sequence[str] = SERIES, *, weights: str | Path | None = None
    ) -> pd.DataFrame:
        """The metrics for each combination of these columns of `cases`. Pre-tests are left out.

        A combination in which a case ended in an error has NaN for every metric.

        Beside the metrics of gates it has `cases`, `errors`, `max_points`, and
        `mean_crash_speed_kph`, which is over the collisions alone. By protocol, SuT, group,
        scenario, parametrization or light, it adds each score's `_spread`, and with repetitions its
        `_low` and `_high`. If `by` leaves out the SuT, protocol or parametrization, their scores
        are averaged, which a gate never does.
        """
        by = [by] if isinstance(by, str) else list(by)
        board = Scoreboard(self._record, load_weights(weights) if weights else None)
        if set(by) <= set(board.tallies) - {*tally.KEYS, *tally.SUMS, *tally.MAXIMA}:
            rows = [dict(zip(by, key, strict=True)) | row for key, row in board.rows(*by).items()]
            table = _frame(rows, columns=None if rows else [*by, "cases"])
        else:
            scorer = Scorer(self._case_tallies(by), [f"by {name}" for name in by], board.weights)
            keys = dict(zip(by, zip(*scorer.parts.keys, strict=True), strict=False))
            table = _frame(keys | scorer.metrics())
        return table.set_index(by) if by else table

    def _case_tallies(self, by: list[str]) -> Columns:
        cases = self._record.case_table(self._record.scored)
        keys = {f"by {name}": cases[choose("column", name, cases)] for name in by}
        return settle_points(
            {name: cases[name] for name in IDENTITY} | keys | tally.case_tallies(cases),
            self._record.manifest.provenance.protocols,
        )

    def relative_scores(self, metric: str = "frequency_score", **scope: str) -> pd.DataFrame:
        """Each SuT (rows) against each other (columns), ranked: `score / other - 1`.

        Keywords such as `group="C2C"` narrow it to one protocol and parametrization.
        """
        by = list(dict.fromkeys([*SERIES, *scope]))
        table = self.scores(by).reset_index()
        for name, value in scope.items():
            table = table[table[name] == choose(name, value, table[name])]
        if table["sut"].duplicated().any():
            raise ScenarioError("protocols and parametrizations are never pooled: name one of each")
        scores = table.set_index("sut")[choose("score", metric, REDUCTIONS)].sort_values(
            ascending=False
        )
        return _frame(relative_scores(scores), index=scores.index, columns=scores.index)

    def trace(self, item: str, case: int | None = None) -> pd.DataFrame:
        """One case tick by tick. `item` is an id, or a part of one that no other has.

        For a sweep, the default is its worst case. `attrs["road_users"]` describes the boxes.

        The columns are `time`, `command`, `warning`, `ttc` and `sensed_ttc`. For `ego`, `target`,
        `other1` and so on there are `_x`, `_y`, `_heading`, `_speed` and `_acceleration`, and for
        all but the ego `_present`, `_detected` and `_hidden`. A controller's signals are
        `signal_NAME`. A steered case adds `steering_command`, `steering` and `yaw_rate`. `ghost_x`
        and `ghost_y` place the most urgent ghost, if one was reported.
        """
        result = find_item(self._record, item)
        traces = self._record.traces_of(result)
        if not traces:
            why = (
                "it was judged, not run"
                if result.summary.outcome == "judged"
                else "none was recorded; run with traces=True"
            )
            raise ScenarioError(f"{result.info.id} has no trace: {why}")
        if case is None:
            speeds = np.nan_to_num(self._record.cases_of(result)["impact_speed"])
            case = max(traces, key=lambda number: speeds[number])
        if case not in traces:
            raise ScenarioError(f"{result.info.id} has traces only of the cases {sorted(traces)}")
        frame = _frame(traces[case].columns)
        frame.attrs["road_users"] = traces[case].road_users
        return frame


def find_item(record: Record, wanted: str) -> ItemResult:
    results = {result.info.id: result for result in record.results}
    matching = [key for key in results if wanted == key] or [
        key for key in results if wanted in key
    ]
    if len(matching) > 1:
        raise ScenarioError(
            f"'{wanted}' fits {len(matching)} items, such as {' and '.join(matching[:2])}"
        )
    return results[matching[0]] if matching else look_up("item", wanted, results)


def open_record(directory: str | os.PathLike[str]) -> Record:
    if (record := Record.open(Path(directory))) is None:
        raise ScenarioError(f"{directory}: holds no results (there is no summary.json)")
    return record


def load_results(directory: str | os.PathLike[str]) -> Results:
    """The results that `--scenario-results` or `run(results=...)` wrote, finished or not."""
    return Results(open_record(directory))


def load_protocol(protocol: ProtocolLike, *, plugins: Iterable[object] = ()) -> Protocol:
    """A bundled protocol by its name, or a file in any format that a plugin reads."""
    return _protocol(Registry.standalone(plugins), protocol)


def _protocol(registry: Registry, wanted: ProtocolLike) -> Protocol:
    return registry.protocol(
        wanted if isinstance(wanted, Protocol) else os.fspath(wanted), Path.cwd()
    )


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def run(
    protocol: ProtocolLike | Iterable[ProtocolLike],
    suts: Sut | str | Iterable[Sut | str],
    *,
    select: str | Iterable[str] = (),
    backend: str | Backend = "kinematic",
    exhaustive: bool = False,
    weights: str | Path = "uniform",
    parametrizations: str | Iterable[str] = (),
    time_step: float | None = None,
    perception: str | None = None,
    seed: int = 0,
    repeat: int = 1,
    traces: bool = False,
    realism: bool = False,
    results: str | os.PathLike[str] | None = None,
    resume: bool = False,
    executor: Executor | None = None,
    call_timeout: float | None = 10.0,
    max_items: int = MAX_ITEMS,
    max_cases: int = MAX_CASES,
    plugins: Iterable[object] = (),
) -> Results:
    """Run protocols as `pytest --scenario-protocol` would; the keywords are its options.

    `select` keeps the items whose id contains one of its texts, in which `*` stands for anything.
    `plugins` are modules or objects with `pytest_scenario_*` hooks. A controller's fault is not
    raised: see `Results.errors`.

    `traces` are recorded anyway where there is a results directory. `executor` is any of
    `concurrent.futures`. No `conftest.py` is read. A protocol's gates go into the stored verdict;
    other gates, baselines and falsification need pytest.
    """
    options = {name: value for name, value in locals().items() if name in FLAGS}
    directory = Path(results).absolute() if results else None
    if resume and directory is None:
        raise ScenarioError("resume needs a results directory")
    with Outputs(directory) as outputs:
        options |= {
            "weights": load_weights(weights),
            "parametrizations": _listed(parametrizations),
            "traces": traces or directory is not None,
            "stored": directory is not None,
        }
        registry = Registry.standalone(plugins)
        protocols = [_protocol(registry, reference) for reference in _listed(protocol)]
        if not (wanted := _listed(suts)) and not registry.registered_suts:
            raise ScenarioError(
                "run needs at least one SuT, such as Sut('mine', MyAeb) or 'ref-aeb'"
            )
        systems = registry.suts(wanted, Path.cwd())
        with closing(Campaign(protocols, systems, registry, Options(**options))) as campaign:
            earlier = EarlierRun.stored_in(directory) if resume and directory else EarlierRun()
            manifest = campaign.manifest(Rules(gates=campaign.plan.protocol_gates()))
            selected = _matching(campaign.items, _listed(select))
            selection = Selection(campaign, manifest, selected, earlier, lambda: executor)
            ledger = Ledger(manifest, outputs, earlier)
            for planned in selected:
                result = selection.result(planned)
                ledger.note_rechecks(selection.new_rechecks())
                ledger.add(result)
        ledger.finish()
    registry.ask("pytest_scenario_results", results=(finished := Results(ledger.record)))
    return finished


def _matching(items: list[PlannedItem], texts: list[str]) -> list[PlannedItem]:
    """Return the items whose id contains one of these texts, or all items if there is no text."""
    patterns = [f"*{text.replace('[', '[[]')}*" for text in texts] or ["*"]
    found = [
        item for item in items if any(fnmatch.fnmatchcase(item.id, pattern) for pattern in patterns)
    ]
    if not found:
        wanted = " or ".join(map(repr, texts))
        raise ScenarioError(f"no item's id contains {wanted}; one is {items[0].id}")
    return found


def build_scene(
    protocol: ProtocolLike,
    step: str,
    *,
    case: int = 0,
    parametrization: str | None = None,
    plugins: Iterable[object] = (),
) -> Scene:
    """The scene of one case, with plain numbers. `step` is as in the `step` column."""
    registry = Registry.standalone(plugins)
    loaded = _protocol(registry, protocol)
    options = Options(parametrizations=[parametrization] if parametrization else ())
    chosen = look_up(
        "step",
        step,
        {planned.name: planned for planned in plan_steps([loaded], registry, options)[loaded]},
    )
    if not 0 <= case < chosen.cases:
        raise ScenarioError(f"{chosen.name} has the cases 0 to {chosen.cases - 1}, not {case}")
    return Placer().scenes_of([Run(chosen, np.array([case]))]).plain_scene(0)
