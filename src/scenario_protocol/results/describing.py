"""Describes the protocols and SuTs of a new run, for its provenance."""

from __future__ import annotations

import platform
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from scenario_protocol.protocol import corrections
from scenario_protocol.protocol.protocol import Protocol, bundled_origin, content_hash
from scenario_protocol.protocol.setting import Setting
from scenario_protocol.protocol.step import Step
from scenario_protocol.results.provenance import (
    DISTRIBUTION,
    ProtocolDescription,
    ScenarioDescription,
    SutDescription,
)
from scenario_protocol.results.source import source_hash
from scenario_protocol.results.state import describe_state
from scenario_protocol.sut.sut import Sut


def describe_software() -> dict[str, str]:
    return {
        DISTRIBUTION: version(DISTRIBUTION),
        "numpy": sys.modules["numpy"].__version__,
        "python": platform.python_version(),
    }


def describe_protocol(protocol: Protocol, steps: Sequence[Step]) -> ProtocolDescription:
    setting = steps[0].scenario.setting
    rating, scenarios = setting.rating, dict[str, ScenarioDescription]()
    for step in steps:
        spec = step.scenario.spec
        described = ScenarioDescription(
            description=spec.description, layout=spec.layout, target=spec.target
        )
        scenarios.setdefault(step.scenario.name, described)
    return ProtocolDescription(
        hash=content_hash(protocol),
        corrected_in=corrections.LAST_CORRECTED_IN,
        corrected_scenarios=corrections.hidden_scenarios(protocol),
        added_scenarios=corrections.added_scenarios(protocol),
        earlier_hashes=corrections.earlier_hashes(protocol),
        origin=bundled_origin(protocol),
        description=protocol._spec.description,
        time_step=setting.time_step,
        friction=setting.friction,
        perception=setting.perception,
        forbid_blind_activation=setting.forbids_blind_activation,
        parametrizations=list(dict.fromkeys(step.parametrization.name for step in steps)),
        scenarios=scenarios,
        colours=dict(rating.colours) if rating else {},
        extended_points=_extended_points(steps) or None,
        extended_shares=rating.extended_shares if rating and rating.extended_points else None,
    )


def _extended_points(steps: Sequence[Step]) -> list[list[Any]]:
    """Return rows of a parametrization, a scenario, a light, and the most points of its steps."""
    rating, totals = (
        steps[0].scenario.setting.rating,
        defaultdict[tuple[str, str, str], float](float),
    )
    for step in steps:
        if rating and step.points and rating.is_extended(step.scenario.name):
            key = step.parametrization.name, step.scenario.name, step.light
            totals[key] += step.points * step.weight
    return [[*key, round(total, 12)] for key, total in totals.items()]


def describe_search(protocol: Protocol) -> dict[str, Any]:
    """Return what falsification takes from a protocol that its content hash does not cover."""
    spec = protocol._spec
    ranges = {
        f"{scenario.name} ({number})": scenario.model_dump(mode="json")["search"]
        for number, scenario in enumerate(spec.scenario, 1)
        if scenario.search
    }
    needs = [*spec.require, *(need for scenario in spec.scenario for need in scenario.require)]
    return {"ranges": ranges, "clauses": [requirement.clause for requirement in needs]}


def describe_sut(
    sut: Sut, settings: Sequence[Setting], registered_by: object, stored: bool
) -> SutDescription:
    """Describe a SuT. The slow hashes are made only if results are `stored`, and so can
    be mixed.
    """

    def plain(part: Any) -> dict[str, Any]:
        # JSON has no infinity.
        return {
            key: "inf" if value == float("inf") else value for key, value in asdict(part).items()
        }

    state: dict[str, Any] = describe_state(sut.controller) if stored else {}
    return SutDescription(
        kind="simulated",
        version=None if sut.version is None else str(sut.version),
        source_hash=source_hash(sut.controller, registered_by, follow_imports=stored),
        **state,
        cycle_time=None if sut.cycle_time is None else float(sut.cycle_time),
        own_sensors=sut.sensors is not None,
        own_vehicle=sut.vehicle is not None,
        sensors={setting.name: list(map(plain, setting.sensors_of(sut))) for setting in settings},
        vehicle={setting.name: plain(setting.vehicle_of(sut)) for setting in settings},
    )
