"""Declares the flags and their ini keys: those of `Options`, and those that only pytest has."""

from __future__ import annotations

from pathlib import Path

import pytest

from scenario_protocol.options import FLAG, FLAGS, LIST, Flag

# These choose SuTs, rules and files, and change no result.
_OF_PYTEST = (
    Flag(
        "sut",
        "NAME...",
        "a registered or reference SuT, module:attribute, or an FMU (default: all registered)",
    ),
    Flag(
        "gate",
        "EXPR...",
        "fail the run unless '[scope.]metric OP number' holds; adds to the ini file's gates",
    ),
    Flag(
        "require-gates",
        "yes|no",
        "fail if the selection keeps a gate, baseline or requirement from being checked "
        "(default: where CI is set)",
    ),
    Flag("strict", FLAG, "any collision fails its item, also one after the end of its case"),
    Flag(
        "baseline",
        "FILE",
        "fail the items that are worse than in this file (default: scenario-baseline.toml, if it "
        "exists)",
    ),
    Flag(
        "baseline-tolerance", "KPH", "the rise in impact speed that is not yet worse (default: 1)"
    ),
    Flag("update-baseline", FLAG, "write the baseline instead of checking it", has_ini_key=False),
    Flag("results", "DIR", "store the case table, the traces and summary.json"),
    Flag("resume", FLAG, "run only what the results directory lacks", has_ini_key=False),
    Flag("html", "FILE", "write the report with replays"),
    Flag("markdown", "FILE", "write the summary as Markdown"),
)
OPTIONS = (*_OF_PYTEST, *FLAGS.values())
COMMAND_LINE_ONLY = tuple(flag.name for flag in OPTIONS if not flag.has_ini_key)


def key(name: str, takes: str) -> str:
    """Return the ini key of a flag. It ends in an s if the flag may be repeated."""
    return f"scenario_{name.replace('-', '_')}{'s' if takes.endswith(LIST) else ''}"


INI_KEYS = (
    "scenario_protocols",
    *(key(flag.name, flag.takes) for flag in OPTIONS if flag.has_ini_key),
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
    for name, takes, text, has_ini_key in OPTIONS:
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
        if has_ini_key:
            parser.addini(dest, text, ini_type(takes), default=None)  # type: ignore[arg-type]


def ini_folder(config: pytest.Config) -> Path:
    """Return the folder where the ini file's relative paths start."""
    return config.inipath.parent if config.inipath else config.rootpath


def ini_type(takes: str) -> str:
    numbers = {"N": "int", "SECONDS": "float", "KPH": "float"}
    if takes in (FLAG, "yes|no"):
        return "bool"
    return "linelist" if takes.endswith(LIST) else numbers.get(takes, "string")
