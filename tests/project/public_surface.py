"""Prints the public surface of the installed package, one fact a line.

Each file in `released/` that ends in `-surface.txt` is this script's output under that release.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import tempfile
from pathlib import Path
from unittest import mock

from _pytest.config import get_config

import scenario_protocol as sp
from scenario_protocol import cli, hookspecs
from scenario_protocol.reading.files import bundled_folder
from scenario_protocol_carla import hookspecs as carla_hookspecs

PACKAGES = [f"scenario_protocol{end}" for end in ("", "_carla", "_dask", "_fmu", "_openscenario")]
MADE_BY_THE_PACKAGE = ("Observation", "SeenObject", "Results", "CaseResult", "Error")
NEEDS_CARLA = "scenario_protocol_carla.CarlaBackend"


def parameters(name, function):
    """A parameter's place counts only where a caller can rely on it."""
    required = []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name.startswith("_") or each.name == "self":
            continue
        at = "keyword" if each.kind is each.KEYWORD_ONLY else f"position {place}"
        if each.default is each.empty:
            required.append(each.name)
            yield f"{name}({each.name}) {at}"
        else:
            shown = "a function" if callable(each.default) else repr(each.default)
            yield f"{name}({each.name}) {at}, default {shown}"
    yield f"{name} requires ({', '.join(required)})"


def members(name, kind):
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    ours = [each for each in kind.__mro__ if each.__module__.startswith("scenario_protocol")]
    for member in {*fields, *(key for each in ours for key in vars(each))}:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if callable(value := getattr(kind, member, None)) and inspect.isroutine(value):
                yield from parameters(f"{name}.{member}", value)
    if abstract := sorted(getattr(kind, "__abstractmethods__", ())):
        yield f"{name} subclasses implement ({', '.join(abstract)})"


def names():
    for package in map(importlib.import_module, PACKAGES):
        for short in package.__all__:
            name = f"{package.__name__}.{short}"
            if name == NEEDS_CARLA and not importlib.util.find_spec("carla"):
                continue
            value = getattr(package, short)
            yield name
            if inspect.isclass(value):
                yield from members(name, value)
            if not short.endswith(MADE_BY_THE_PACKAGE):
                yield from parameters(name, value)


def hooks():
    for module in (hookspecs, carla_hookspecs):
        for name, hook in vars(module).items():
            if name.startswith("pytest_scenario_"):
                yield f"hook {name}, first result {hook.pytest_spec['firstresult']}"
                yield from (f"hook {name}({each})" for each in inspect.signature(hook).parameters)


def options():
    config = get_config()
    for end in (".pytest_plugin", "_carla", "_dask"):
        config.pluginmanager.import_plugin(f"scenario_protocol{end}")
    for group in config._parser._groups:
        for option in group.options:
            yield from (f"option {each}" for each in option.names() if "scenario" in each)
    for key, (_, kind, _) in config._parser._inidict.items():
        if key.startswith("scenario_"):
            yield f"ini {key} {kind}"


def arguments(name, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, inner in action.choices.items():
                yield f"{name} {command}"
                yield from arguments(f"{name} {command}", inner)
        else:
            for each in action.option_strings or [action.dest]:
                yield f"{name} {each}{', required' if action.required else ''}"


def commands():
    parse = {"autospec": True, "side_effect": SystemExit}
    with (
        mock.patch.object(argparse.ArgumentParser, "parse_args", **parse) as parse_args,
        contextlib.suppress(SystemExit),
    ):
        cli.main([])
    yield from arguments("command", parse_args.call_args.args[0])


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        cli.main(words)
    return output.getvalue()


def file_keys():
    for kind in ("protocol", "weights"):
        schema = json.loads(printed("schema", kind))
        for table, described in {kind: schema, **schema["$defs"]}.items():
            for key, each in described["properties"].items():
                yield f"key {table}.{key}, default {json.dumps(each.get('default'))}"


def observed():
    seen = {}

    class Batch:
        def step_batch(self, observation):
            seen["batch ego"], seen["batch objects"] = observation.ego, observation.objects

    def plain(observation):
        seen["ego"] = observation.ego

    suts = [sp.Sut("batch", Batch), sp.Sut("plain", plain)]
    sp.run("un-r152", suts, select="moving-car[constant-v030]", time_step=0.5)
    for name, view in seen.items():
        yield from (f"observation {name}.{each}" for each in dir(view) if each[0] != "_")


def columns():
    with tempfile.TemporaryDirectory() as folder:
        options = {"time_step": 0.1, "repeat": 2, "realism": True, "results": folder}
        results = sp.run("euroncap-2026", "ref-aeb", select="CPNCO", **options)
        tables = {
            "cases": results.cases,
            "controls": results.controls,
            "scores": results.scores(),
            "trace": results.trace(results.cases["item"][0]),
            "provenance": results.provenance,
            "summary": json.loads(Path(folder, "summary.json").read_text()),
        }
    for name, table in tables.items():
        yield from (f"column {name}.{column}" for column in table)


def bundled():
    registry = cli.Registry.standalone()
    for owner in (*registry.layouts.values(), *registry.parametrizations.values()):
        for each in owner.parameters:
            yield from (f"key {owner.name}.{key}, default {each.default}" for key in each.spellings)
    yield from (f"SuT {sut.name}" for sut in registry.suts(["reference"], Path()))
    for path in bundled_folder().rglob("*.toml"):
        yield f"bundled {path.relative_to(bundled_folder()).as_posix()}"


def surface():
    parts = names, hooks, options, commands, file_keys, observed, columns, bundled
    return sorted({line for part in parts for line in part()})


if __name__ == "__main__":
    print("\n".join(surface()))
