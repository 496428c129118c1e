"""The options and their ini twins, in one table."""

from __future__ import annotations

from pathlib import Path

import pytest

FLAG, LIST = "", "..."

# The name after --scenario-, what it takes, and its help. The ini key is the name with
# underscores after scenario_, and with an s where the option is repeatable.
OPTIONS = (
    (
        "sut",
        "NAME...",
        "a registered or reference SuT, module:attribute, or an FMU (default: all registered)",
    ),
    (
        "gate",
        "EXPR...",
        "fail the run unless '[scope.]metric OP number' holds; adds to the ini file's gates",
    ),
    (
        "require-gates",
        "yes|no",
        "fail if the selection keeps a gate, baseline or requirement from being checked "
        "(default: where CI is set)",
    ),
    ("strict", FLAG, "any collision fails its item, also one after the end of its case"),
    (
        "baseline",
        "FILE",
        "fail the items that are worse than in this file (default: scenario-baseline.toml, if it "
        "exists)",
    ),
    ("baseline-tolerance", "KPH", "the rise in impact speed that is not yet worse (default: 1)"),
    ("update-baseline", FLAG, "write the baseline instead of checking it"),
    ("backend", "NAME", "kinematic (default), carla, or a plugin's"),
    ("exhaustive", FLAG, "run every step, whatever the procedure would have judged"),
    (
        "parametrization",
        "NAME...",
        "use this one instead of the protocol's, in the scenarios that can take it",
    ),
    ("weights", "NAME|FILE", "uniform (default), eu, us, us-crashes, or a weights file"),
    ("time-step", "SECONDS", "instead of the protocol's"),
    ("perception", "NAME", "clean or realistic, instead of the protocol's (default: clean)"),
    ("seed", "N", "for sensor noise, falsification and a controller's draws (default: 0)"),
    ("repeat", "N", "run each case this often, and give confidence intervals"),
    ("results", "DIR", "store the case table, the traces and summary.json"),
    ("resume", FLAG, "run only what the results directory lacks"),
    ("html", "FILE", "write the report with replays"),
    ("markdown", "FILE", "write the summary as Markdown"),
    ("falsify", FLAG, "search between the steps for avoidable crashes, instead of running them"),
    ("falsify-budget", "N", "cases to search for each item (default: 500)"),
    ("falsify-clause", "TEXT", "falsify the requirements whose clause has this text, or 'all'"),
    ("realism", FLAG, "rate how realistic the targets and the ego behave"),
    ("realism-models", "DIR", "use the realism models in this folder"),
    ("call-timeout", "SECONDS", "for each call of a controller; 0 for none (default: 10)"),
    ("max-items", "N", "refuse a run with more items (default: 50000)"),
    ("max-cases", "N", "refuse a run with more cases (default: 10000000)"),
)
COMMAND_LINE_ONLY = ("update-baseline", "resume", "falsify")


def key(name: str, takes: str) -> str:
    return f"scenario_{name.replace('-', '_')}{'s' if takes.endswith(LIST) else ''}"


INI_KEYS = (
    "scenario_protocols",
    *(key(name, takes) for name, takes, _ in OPTIONS if name not in COMMAND_LINE_ONLY),
)


def declare(parser: pytest.Parser) -> None:
    group = parser.getgroup("scenario-protocol", "scenario protocols for driving functions")
    group.addoption(
        "--scenario-protocol",
        dest="scenario_protocols",
        action="append",
        nargs="?",
        const="",
        metavar="NAME|FILE",
        help="run this protocol; repeatable. Bare: the ini file's, else critical-traffic",
    )
    parser.addini("scenario_protocols", "what a bare --scenario-protocol runs", "linelist")
    for name, takes, text in OPTIONS:
        flag, dest, metavar = f"--scenario-{name}", key(name, takes), takes.removesuffix(LIST)
        if takes == FLAG:
            group.addoption(flag, dest=dest, action="store_true", default=None, help=text)
        elif takes.endswith(LIST):
            group.addoption(
                flag, dest=dest, action="append", metavar=metavar, help=f"{text}; repeatable"
            )
        elif takes == "yes|no":
            group.addoption(flag, dest=dest, nargs="?", const="yes", metavar=metavar, help=text)
        else:
            group.addoption(flag, dest=dest, metavar=metavar, help=text)
        if name not in COMMAND_LINE_ONLY:
            parser.addini(dest, text, ini_type(takes), default=None)  # type: ignore[arg-type]


def ini_folder(config: pytest.Config) -> Path:
    """Where the ini file's relative paths start."""
    return config.inipath.parent if config.inipath else config.rootpath


def ini_type(takes: str) -> str:
    numbers = {"N": "int", "SECONDS": "float", "KPH": "float"}
    if takes in (FLAG, "yes|no"):
        return "bool"
    return "linelist" if takes.endswith(LIST) else numbers.get(takes, "string")
