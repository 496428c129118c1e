"""Reads the value of each option from the command line, or else from the ini file."""

from __future__ import annotations

import math
import os
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest

from scenario_protocol.errors import ScenarioError
from scenario_protocol.options import FLAGS, Options
from scenario_protocol.protocol.corrections import LAST_CORRECTED_IN
from scenario_protocol.pytest_plugin import options
from scenario_protocol.pytest_plugin.options import ini_folder
from scenario_protocol.reading.text import choose
from scenario_protocol.results.baseline import DEFAULT_TOLERANCE_KPH, load_baseline
from scenario_protocol.results.record import Manifest
from scenario_protocol.results.rules import Gate, Rules
from scenario_protocol.results.weights import load_weights
from scenario_protocol.scoring.gates import parse_gate

DEFAULT_BASELINE = "scenario-baseline.toml"
_TAKES = {flag.name: flag.takes for flag in options.OPTIONS} | {"protocol": "NAME..."}
_NOT_FOR_A_RERUN = (
    "gate",
    "require-gates",
    "update-baseline",
    "results",
    "resume",
    "html",
    "markdown",
)


class OptionValues:
    def __init__(self, config: pytest.Config, item_ids: list[str]) -> None:
        self.config = config
        self.item_ids = item_ids
        self._values = {name: self._read(name) for name in _TAKES}
        self.gates = [parse_gate(text) for text in config.option.scenario_gates or ()]
        if not self["falsify"]:
            self.gates[:0] = [parse_gate(text, standing=True) for text in self._ini("gate") or ()]
        if self["resume"] and not self["results"]:
            raise ScenarioError("--scenario-resume needs --scenario-results=DIR")
        for name in ("gate", "baseline", "update-baseline"):
            if self["falsify"] and self._given(name):
                raise ScenarioError(
                    f"--scenario-falsify runs no steps, so it takes no --scenario-{name}"
                )
        if self._given("baseline") == "":
            raise ScenarioError(
                "--scenario-baseline is empty. To run without the ini file's, use -o "
                "scenario_baseline="
            )
        if self._given("falsify-clause") and not self["falsify"]:
            raise ScenarioError("--scenario-falsify-clause does nothing without --scenario-falsify")
        self.options = self._options()

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def _given(self, name: str) -> Any:
        return getattr(self.config.option, options.key(name, _TAKES[name]))

    def _ini(self, name: str) -> Any:
        key = options.key(name, _TAKES[name])
        try:
            return None if name in options.COMMAND_LINE_ONLY else self.config.getini(key)
        except (TypeError, ValueError) as error:
            raise ScenarioError(f"{key} in the ini file: {error}") from None

    def _read(self, name: str) -> Any:
        value, kind = self._given(name), options.ini_type(_TAKES[name])
        if value is None:
            value = self._ini(name)
        elif isinstance(value, str) and kind == "bool":
            value = choose(f"value of --scenario-{name}", value, ("yes", "no")) == "yes"
        if value is None or kind not in ("int", "float"):
            return value
        try:
            number = int(value) if kind == "int" else float(value)
        except ValueError:
            number = -1
        if not 0 <= number < math.inf:
            wanted = "a whole number" if kind == "int" else "a number"
            raise ScenarioError(f"--scenario-{name} must be {wanted} from 0 up, not '{value}'")
        return number

    def folder(self, name: str) -> Path:
        """Return where an option's relative paths start, which depends on where it was given."""
        config = self.config
        if self._given(name) is None:
            return ini_folder(config)
        return config.invocation_params.dir

    def path(self, name: str) -> Path | None:
        return self.folder(name) / Path(self[name]).expanduser() if self[name] else None

    @property
    def baseline_path(self) -> Path:
        if named := self.path("baseline"):
            return named
        # With --rootdir, the file of an earlier run lies beside the ini file.
        places = [
            folder / DEFAULT_BASELINE for folder in (self.config.rootpath, self.folder("baseline"))
        ]
        return next(filter(Path.exists, places), places[0])

    def protocols(self) -> list[tuple[str, Path]]:
        """Return each protocol's name or file, with the folder that it is relative to."""
        config, found = self.config, []
        for reference in self["protocol"]:
            if reference:
                found.append((reference, config.invocation_params.dir))
            else:
                folder = ini_folder(config)
                found += [
                    (listed, folder) for listed in self._ini("protocol") or ["critical-traffic"]
                ]
        return found

    def _options(self) -> Options:
        values: dict[str, Any] = {
            name: self.path(flag.name) if flag.takes in ("DIR", "FILE") else self[flag.name]
            for name, flag in FLAGS.items()
        }
        values = {name: value for name, value in values.items() if value is not None}
        values["weights"] = load_weights(self["weights"] or "uniform", self.folder("weights"))
        if self.config.getoption("usepdb", False) or self.config.getoption("trace", False):
            values["call_timeout"] = None
        return Options(
            **values,
            stored=bool(self["results"]),
            traces=bool(self["results"] or self["html"]),
            sort_output=self.config.getoption("capture", "no") != "no",
            pass_through=(pytest.exit.Exception,),
        )

    def rules(self, protocol_gates: list[Gate]) -> Rules:
        required, tolerance = self["require-gates"], self["baseline-tolerance"]
        if required is None:
            required = _runs_in_ci()
        gates = [*([] if self["falsify"] else protocol_gates), *self.gates]
        return Rules(
            gates=list({(gate.text, gate.protocol): gate for gate in gates}.values()),
            require_gates=required,
            by_id=bool(self.item_ids),
            strict=bool(self["strict"] or self.config.getoption("runxfail", False)),
            tolerance_kph=DEFAULT_TOLERANCE_KPH if tolerance is None else tolerance,
        )

    def with_baseline(self, manifest: Manifest, selected: set[str]) -> Rules:
        """Return the rules with the named baseline, or with the one that lies at the
        default place.
        """
        rules, path, named = manifest.rules, self.baseline_path, bool(self["baseline"])
        by_default = self["baseline"] is None and path.exists()
        if self["update-baseline"] or self["falsify"] or not (named or by_default):
            return rules
        baseline, protocols = load_baseline(path), manifest.provenance.protocols
        try:
            baseline.check_comparable(manifest, selected, path)
        except ScenarioError as error:
            if named:
                raise
            if rules.require_gates and any(map(baseline.protocol, protocols)):
                raise ScenarioError(
                    f"{error} To run without it, use -o scenario_baseline="
                ) from None
            return replace(rules, baseline_passed_over=str(error))
        corrected = {
            name: described.corrected_scenarios
            for name, described in protocols.items()
            if baseline.later_corrections(name)
        }
        return replace(
            rules, baseline=baseline, corrected_scenarios=corrected, corrected_in=LAST_CORRECTED_IN
        )

    def rerun_command(self, item_id: str) -> str:
        words = ["pytest"]
        for name in (
            "protocol",
            *(option for option in _TAKES if option not in ("protocol", *_NOT_FOR_A_RERUN)),
        ):
            if (given := self._given(name)) is None:
                continue
            for value in given if isinstance(given, list) else [given]:
                words.append(f"--scenario-{name}" + ("" if value in (True, "") else f"={value}"))
        ours = {f"--scenario-{name}" for name in _TAKES}
        typed = map(str, self.config.invocation_params.args)
        words += [
            arg
            for arg in typed
            if arg.startswith("--scenario-") and "=" in arg and arg.split("=")[0] not in ours
        ]
        # cmd.exe takes single quotes for a part of the word.
        quote = _double_quoted if os.name == "nt" else shlex.quote
        return " ".join(map(quote, [*words, item_id]))


def _double_quoted(word: str) -> str:
    return word if shlex.quote(word) == word else f'"{word}"'


def _runs_in_ci() -> bool:
    # tox does not pass CI on to its commands, but keeps its value under another name.
    value = os.environ.get("CI", os.environ.get("__TOX_ENVIRONMENT_VARIABLE_ORIGINAL_CI", ""))
    return value.lower() not in ("", "0", "false", "no")
