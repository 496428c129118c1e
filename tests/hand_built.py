"""Results and records that are written by hand, for tests that simulate nothing.

These tests do not import `support`, which is slow to load, so that `make mutate` stays quick.
"""

import numpy as np

from scenario_protocol.results import tally
from scenario_protocol.results.item import ItemInfo, ItemResult, ItemSummary
from scenario_protocol.results.provenance import Provenance
from scenario_protocol.results.record import Manifest, Record
from scenario_protocol.results.rules import Rules
from scenario_protocol.results.weights import Weights

KPH = 1 / 3.6


def item(step, protocol="p", sut="aeb", **changes):
    """Its scenario is the first letter of its step."""
    usual = {"group": "all", "scenario": step[0], "parametrization": "constant", "light": "day"}
    usual |= {"pretest": False, "cases": 1, "values": {}, "swept": []}
    names = {"id": f"{protocol}::{sut}::{step}", "protocol": protocol, "sut": sut, "step": step}
    return ItemInfo(**names | usual | changes)


def result(info, kph=(0,), columns=None, **summary):
    """One case for each impact speed, where 0 is avoided. The passive car always collides.

    A case's energy is the square of its impact speed in km/h. The passive car's is 100.
    """
    info, kph = item(info) if isinstance(info, str) else info, np.array(kph, float)
    outcome = summary.get("outcome", "mitigated" if kph.any() else "avoided")
    cases = {
        "collided": kph > 0,
        "impact_speed": np.where(kph > 0, kph * KPH, np.nan),
        "impact_energy": kph**2,
        "passive_collided": True,
        "passive_impact_energy": 100.0,
        "outcome": "error" if summary.get("error") else outcome,
        "end_reason": "safe",
    } | (columns or {})
    cases = {name: np.broadcast_to(values, len(kph)) for name, values in cases.items()}
    tallies = tally.condense(tally.case_tallies(cases))
    usual = {"outcome": outcome, "cases": len(kph), "collided": int((kph > 0).sum())}
    usual |= {"mean_impact_speed": kph.mean() * KPH, "max_impact_speed": kph.max() * KPH}
    usual["tallies"] = {name: values.tolist() for name, values in tallies.items()}
    return ItemResult(info, ItemSummary(**usual | summary), cases, {})


def control(**changes):
    usual = {"target": "absent", "initial_speed": 50 * KPH, "intervened": False}
    return usual | {"warning_time": None, "end_reason": "safe", "blind_activation": None} | changes


def provenance(items, protocol=None, sut=None, **changes):
    """`protocol` and `sut` change the description of every protocol and SuT."""
    described = {"hash": "abc", "corrected_in": "0.3.0", "description": "", "time_step": 0.01}
    described |= {"friction": 1, "parametrizations": ["constant"], "scenarios": {}, "colours": {}}
    usual = {"started": "noon", "machine": "here", "versions": {}, "measures": [], "seed": 0}
    usual |= {"backend": {"name": "kinematic"}, "falsify": None, "realism_models": None}
    usual |= {"impact_energy": "plastic", "impact_energy_hash": "e"}
    usual["protocols"] = {info.protocol: described | (protocol or {}) for info in items}
    usual["suts"] = {info.sut: {"kind": "simulated"} | (sut or {}) for info in items}
    return Provenance.model_validate(usual | changes)


def record(*results, lost=(), deselected=(), weights=None, made_with=None, **rules):
    """`lost` and `deselected` are planned items without a result."""
    items = [*(each.info for each in results), *lost, *deselected]
    manifest = Manifest(
        provenance=provenance(items, **made_with or {}),
        items=items,
        weights=Weights.model_validate({"name": "w"} | (weights or {})),
        rules=Rules(**rules),
        deselected=[info.id for info in deselected],
    )
    return Record.begin(manifest, None, list(results))
