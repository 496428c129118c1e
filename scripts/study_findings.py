"""Print the figures that docs/study.md sets beside the findings of Glasmacher et al."""

from __future__ import annotations

import pandas as pd

from scenario_protocol import run


def show(title: str, table: pd.Series | pd.DataFrame, decimals: int = 3) -> None:
    print(f"\n{title}\n{table.round(decimals).to_string()}")


def crash_ratio(cases: pd.DataFrame, *by: str) -> pd.DataFrame:
    return cases.groupby([*by], sort=False)["collided"].mean().unstack(sort=False)


if __name__ == "__main__":
    cases = run("parametrization-study", "reference").cases
    series = "sut", "parametrization"
    show("Crash ratio", crash_ratio(cases, *series))
    show("Without PL ±1", crash_ratio(cases[cases["priority_level"].abs() != 1], *series))
    show("By PL", crash_ratio(cases, *series, "priority_level"), 2)
    synchronized = cases.query("parametrization == 'synchronized'")
    show("Synchronized, by sync time", crash_ratio(synchronized, "sut", "sync_time"))
    adaptive = cases.query("parametrization == 'adaptive'")
    show("Adaptive, by acceleration limit", crash_ratio(adaptive, "sut", "max_acceleration"))
    speeds = cases[cases["collided"]].groupby([*series], sort=False)["target_impact_speed"]
    show("Median speed of the target at impact, m/s", speeds.median().unstack(sort=False), 1)
    timed = cases.assign(time=cases["pre_crash_time"].round(1))
    show("By pre-crash time", crash_ratio(timed, *series, "time"), 2)
    show("At PL 0", crash_ratio(timed.query("priority_level == 0"), *series, "time"), 2)
