"""Figures of sweeps, after Figures 2 to 5 of Glasmacher et al."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scenario_protocol.arrays import KPH, Array
from scenario_protocol.reading.text import printable
from scenario_protocol.results.record import Record

# Okabe and Ito's colours, each with its own line and marker, so that none depends on colour alone.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
_LINES = (("-", "o"), ("--", "s"), ("-.", "^"), (":", "D"))
_COLUMNS = (
    "collided",
    "outcome",
    "impact_speed",
    "target_impact_speed",
    "priority_level",
    "pre_crash_time",
)
STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.hashsalt": "scenario-protocol",
}


class Plot(NamedTuple):
    name: str
    title: str
    figure: Figure


def image(figure: Figure, kind: str) -> bytes:
    """Return a figure as the content of a file. `kind` is `png` or `svg`."""
    buffer = io.BytesIO()
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, so a warning adds nothing.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        metadata = {"Date": None, "Creator": None} if kind == "svg" else {"Software": None}
        figure.savefig(buffer, format=kind, dpi=110, metadata=metadata)
    return buffer.getvalue()


def sweep_plots(record: Record) -> Iterator[Plot]:
    """Yield, for each scenario with a sweep, the figures whose parameters it varies."""
    sweeps: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for result in record.results:
        if (info := result.info).swept and not info.pretest:
            cases = record.cases_of(result)
            frame = pd.DataFrame({name: cases[name] for name in _COLUMNS if name in cases})
            frame["weight"] = cases.get("case_weight", 1.0)
            frame["crashes"] = frame.pop("collided") * frame["weight"]
            frame = frame[frame.pop("outcome") != "error"]
            named = frame.assign(sut=info.sut, parametrization=info.parametrization)
            sweeps.setdefault((info.protocol, info.scenario), []).append(named)
    for (protocol, scenario), frames in sweeps.items():
        if not (table := pd.concat(frames, ignore_index=True)).empty:
            with mpl.rc_context(STYLE):
                plots = list(_plots(table, f"{protocol} {scenario}"))
            yield from plots


def _plots(cases: pd.DataFrame, where: str) -> Iterator[Plot]:
    def plot(name: str, title: str, figure: Figure) -> Plot:
        figure.suptitle(printable(title := f"{where}: {title}"))
        return Plot(f"{where} {name}", title, figure)

    def varies(column: str) -> bool:
        return column in cases and cases[column].nunique() > 1

    if varies("priority_level"):
        yield plot(
            "priority",
            "crash ratio by priority level",
            _crash_ratio(cases, "priority_level", "priority level"),
        )
    yield plot(
        "impact speed", "impact speeds of the crashes, and the crash ratio", _impact_speeds(cases)
    )
    if varies("pre_crash_time"):
        over_time = "pre_crash_time", "pre-crash time (s)"
        yield plot("time", "crash ratio over pre-crash time", _crash_ratio(cases, *over_time))
        if varies("priority_level") and (level := cases[cases["priority_level"] == 0]).size:
            yield plot(
                "time at PL 0",
                "crash ratio over pre-crash time at priority level 0",
                _crash_ratio(level, *over_time),
            )


def _crash_ratio(cases: pd.DataFrame, column: str, label: str) -> Figure:
    suts, kinds = list(cases["sut"].unique()), list(cases["parametrization"].unique())
    across = min(len(suts), 4)
    down = math.ceil(len(suts) / across)
    figure = Figure(figsize=(max(2.6 * across, 6), 2.2 * down + 1), layout="constrained")
    panels = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False).ravel()
    sums = cases.groupby(["sut", "parametrization", column])[["crashes", "weight"]].sum()
    ratios = sums["crashes"] / sums["weight"]
    legend = {}
    for panel, sut in zip(panels, suts, strict=False):
        for number, kind in enumerate(kinds):
            if (sut, kind) in ratios.index:
                line, marker = _LINES[number % len(_LINES)]
                colour = _COLOURS[number % len(_COLOURS)]
                (legend[kind],) = panel.plot(
                    ratios[sut, kind], ls=line, marker=marker, ms=3.5, color=colour
                )
        panel.set(title=printable(sut), ylim=(-0.04, 1.04))
        panel.grid(alpha=0.3)
    for panel in panels[len(suts) :]:
        panel.set_visible(False)
    figure.supxlabel(label, fontsize=9)
    figure.supylabel("crash ratio", fontsize=9)
    figure.legend(legend.values(), list(legend), loc="outside right center", frameon=False)
    return figure


def _impact_speeds(cases: pd.DataFrame) -> Figure:
    suts, kinds = list(cases["sut"].unique()), list(cases["parametrization"].unique())
    figure = Figure(figsize=(max(1.2 * len(suts) + 1.5, 6), 6.5), layout="constrained")
    target, relative, ratio = figure.subplots(3, sharex=True, height_ratios=(2, 2, 1.3))
    width, legend = 0.8 / len(kinds), {}
    for (sut, kind), group in cases.groupby(["sut", "parametrization"], sort=False):
        number = kinds.index(kind)
        at = suts.index(sut) + (number - (len(kinds) - 1) / 2) * width
        look = {
            "facecolor": _COLOURS[number % len(_COLOURS)],
            "hatch": ("", "//", "..", "xx")[number % 4],
        }
        share = group["crashes"].sum() / (group["weight"].sum() or 1)
        legend[str(kind)] = ratio.bar(at, share, width * 0.85, edgecolor="black", **look)
        for panel, column in ((target, "target_impact_speed"), (relative, "impact_speed")):
            if len(hits := group[group[column].notna() & (group["weight"] > 0)]):
                panel.bxp(
                    [_quartiles(hits[column].to_numpy() / KPH, hits["weight"].to_numpy())],
                    positions=[at],
                    widths=width * 0.8,
                    boxprops=look,
                    medianprops={"color": "black", "lw": 2},
                    patch_artist=True,
                    manage_ticks=False,
                    showfliers=False,
                )
    target.set_ylabel("target's speed (km/h)")
    relative.set_ylabel("relative speed (km/h)")
    ratio.set(ylabel="crash ratio", ylim=(0, 1))
    ratio.set_xticks(
        np.arange(len(suts)), [printable(sut) for sut in suts], rotation=20, ha="right"
    )
    figure.legend(legend.values(), list(legend), loc="outside right center", frameon=False)
    return figure


def _quartiles(values: Array, weights: Array) -> dict[str, float]:
    """Return the weighted quartiles and both ends, by the names that matplotlib's `bxp` takes.

    Each value stands at the middle of its weight.
    """
    order = np.argsort(values)
    middles = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    found = np.interp([0, 0.25, 0.5, 0.75, 1], middles, values[order])
    return dict(zip(("whislo", "q1", "med", "q3", "whishi"), found.tolist(), strict=True))
