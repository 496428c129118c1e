"""Draws scenarios from above, with the ego driving up the page."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from scenario_protocol.arrays import Array, into_frame
from scenario_protocol.reading.text import printable
from scenario_protocol.report.figures import STYLE
from scenario_protocol.scenario.boxes import CORNERS
from scenario_protocol.simulation.measures.trace import Trace

LEAD_TIME = 1.8
_COLOURS = ("#0072B2", "#D55E00", "#777777")


def sketch_sheet(traces: Mapping[str, Trace]) -> Figure:
    """Draw a panel for each title, with filled boxes shortly before the meeting and
    outlines at it.
    """
    across = min(len(traces), 5)
    down = math.ceil(len(traces) / across)
    with mpl.rc_context(STYLE):
        figure = Figure(
            figsize=(max(2.5 * across, 6), (2.9 if across > 1 else 6) * down + 0.3),
            layout="constrained",
        )
        panels = figure.subplots(down, across, squeeze=False).ravel()
        for panel, (title, trace) in zip(panels, traces.items(), strict=False):
            _sketch(panel, trace)
            panel.set_title(printable(title), fontsize=8)
        for panel in panels[len(traces) :]:
            panel.set_visible(False)
        figure.supxlabel(
            f"Blue: ego. Orange: target. Filled {LEAD_TIME:g} s before they meet, "
            "outlined as they do. Metres.",
            fontsize=9,
        )
    return figure


def _upright(x: Any, y: Any) -> Array:
    return np.column_stack([-np.ravel(y), np.ravel(x)])


def _sketch(panel: Any, trace: Trace) -> None:
    columns, shown = trace.columns, []
    apart = np.hypot(columns["ego_x"] - columns["target_x"], columns["ego_y"] - columns["target_y"])
    meeting = int(apart.argmin())
    before = int(np.searchsorted(columns["time"], columns["time"][meeting] - LEAD_TIME))
    for number, user in enumerate(trace.road_users):
        if not user["present"]:
            continue
        colour = _COLOURS[min(number, 2)]
        x, y, heading = (columns[f"{user['prefix']}_{name}"] for name in ("x", "y", "heading"))
        panel.plot(*_upright(x, y).T, color=colour, lw=0.7, ls=":")
        for tick, filled in ((before, True), (meeting, False)):
            cos, sin = math.cos(heading[tick]), math.sin(heading[tick])
            ahead, left = np.array(CORNERS).T
            along, across = into_frame(
                ahead * user["length"] / 2, left * user["width"] / 2, cos, -sin
            )
            shown.append(_upright(x[tick] + along, y[tick] + across))
            panel.add_patch(
                Polygon(shown[-1], facecolor=colour if filled else "none", edgecolor=colour, lw=0.8)
            )
        if columns[f"{user['prefix']}_speed"][before] > 0:
            reach = user["length"] / 2 + np.array([0.2, 2.6])
            tail, tip = _upright(
                x[before] + reach * math.cos(heading[before]),
                y[before] + reach * math.sin(heading[before]),
            )
            panel.annotate(
                "",
                tip,
                tail,
                arrowprops={"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0},
            )
    points = np.concatenate(shown)
    centre, half = (
        (points.min(axis=0) + points.max(axis=0)) / 2,
        np.ptp(points, axis=0).max() / 2 + 2,
    )
    panel.set(
        aspect="equal",
        xlim=(centre[0] - half, centre[0] + half),
        ylim=(centre[1] - half, centre[1] + half),
    )
    panel.tick_params(labelsize=6)
