"""The kinds of crash, and the bundled scenarios that stand for each."""

from __future__ import annotations

UNKNOWN = "unknown"
PROTOCOL = "crash-types"
"""The bundled protocol that has a scenario for each type that is covered."""
_TURNS = [f"{side}-{way}" for side in ("farside", "nearside") for way in ("same", "opposite")]

# The scenarios that stand for each crash type. Those that the protocol `crash-types` lacks belong
# to `euroncap-2023` or `real-rear-end`, and are listed so that the weights fit those protocols too.
SCENARIOS: dict[str, list[str]] = {
    "rear_end_stopped": ["CCRs", "lead-stopped"],
    "rear_end_slower": ["CCRm", "lead-slower"],
    "rear_end_braking": ["CCRb", "lead-braking"],
    "rear_end_other": [],
    "sideswipe_same_direction": ["cut-in"],
    "sideswipe_opposite": [],
    "head_on": ["head-on"],
    "turn_across_path": ["CCFtap"],
    "turn_across_same_direction": [],
    "turn_into_path": ["car-turns-in", "ego-turns-in"],
    "straight_crossing": ["CCscp-left", "CCscp-right"],
    "road_departure": ["road-departure"],
    "parked_vehicle": ["parked-car"],
    "object": ["Pallets", "Tire"],
    "animal": [],
    "backing": [],
    "other": [],
    "pedestrian_crossing": ["CPNA", "CPFA"],
    "pedestrian_hidden": ["CPNAO", "CPNCO", "CPNCO-group", "Bobbycar"],
    "pedestrian_turning": [f"{kind}-{turn}" for kind in ("CPTA", "CPTC") for turn in _TURNS],
    "pedestrian_along": ["CPLA", "CPLAs"],
    "pedestrian_other": [],
    "cyclist_crossing": ["CBNA", "CBFA", "CBNAO", "Scooter"],
    "cyclist_turning": ["CBTA-farside", "CBTA-nearside"],
    "cyclist_along": ["CBLA"],
    "cyclist_other": [],
}
FINER_TYPES: dict[str, dict[str, float]] = {
    "pedestrian": {
        "pedestrian_along": 0.102,
        "pedestrian_crossing": 0.341,
        "pedestrian_hidden": 0.028,
        "pedestrian_other": 0.266,
        "pedestrian_turning": 0.264,
    },
    "cyclist": {
        "cyclist_along": 0.085,
        "cyclist_crossing": 0.547,
        "cyclist_other": 0.205,
        "cyclist_turning": 0.163,
    },
}
"""The finer types of pedestrian and cyclist crashes, with their shares.

The shares are those in NHTSA's Crash Report Sampling System, whose codes scripts/crash_weights.py
groups into these types.
"""
CRASH_TYPES = (*SCENARIOS, *FINER_TYPES)
