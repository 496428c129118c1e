"""The layouts that come with the package."""

from scenario_protocol.scenario.layouts import (
    crossing,
    curves,
    cutting,
    departure,
    longitudinal,
    rear_end,
    turning,
    turning_in,
)

RESERVED = (
    longitudinal.LONGITUDINAL,
    crossing.CROSSING,
    turning.TURNING,
    curves.TURN_OFF,
    curves.BEND,
)
REPLACEABLE = (
    cutting.CUT_IN,
    cutting.CUT_OUT,
    departure.LANE_DEPARTURE,
    rear_end.REAR_END,
    turning_in.TURN_INTO_PATH,
)
"""A plugin's layout of the same name replaces one of these, since plugins had the names first."""
PREFIX = "built-in:"
"""In a protocol, this prefix selects a built-in layout, SuT or column over a plugin's."""
