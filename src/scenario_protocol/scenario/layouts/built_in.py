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
"""Plugins had these names first, so a plugin's layout goes before one of these."""
PREFIX = "built-in:"
"""Before the name of a layout, SuT or column in a protocol, it keeps a plugin's namesake out."""
