"""Asks the hooks for SuTs, layouts, protocols and the rest, with or without pytest."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Sequence
from functools import cache, cached_property
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, TypeVar

import pluggy

from scenario_protocol import builtin, hookspecs, private_hookspecs
from scenario_protocol.columns import COLUMNS, INJURY_RISK, REALISM, REPLACEABLE
from scenario_protocol.errors import ScenarioError
from scenario_protocol.protocol.protocol import Protocol, locate
from scenario_protocol.reading.text import choose, fold, look_up, unknown
from scenario_protocol.results.provenance import DISTRIBUTION
from scenario_protocol.scenario.layout import Layout
from scenario_protocol.scenario.layouts import built_in
from scenario_protocol.scenario.parametrizations import Parametrization
from scenario_protocol.simulation.backend import Backend
from scenario_protocol.simulation.failure import blaming
from scenario_protocol.simulation.measures.measurements import Measure
from scenario_protocol.sut.sut import Sut

FIRST_SUT = """\
from scenario_protocol import Command, Observation, Sut


class MyAeb:
    braking = False

    def step(self, observation: Observation) -> Command | None:
        self.braking |= any(seen.ttc < 1.2 for seen in observation.objects)
        return Command(acceleration=-9.0) if self.braking else None


def pytest_scenario_suts():
    return [Sut("my-aeb", MyAeb)]
"""

T = TypeVar("T", Sut, Layout, Parametrization, Measure)


class _PluginManager(pluggy.PluginManager):
    """Finds this package's hooks by their prefix, as pytest does, and ignores all others."""

    def parse_hookimpl_opts(self, plugin: object, name: str) -> Any:
        if name.startswith("pytest_scenario_"):
            return super().parse_hookimpl_opts(plugin, name) or {}
        return None


class Registry:
    """Gives the built-in parts and those of plugins by name, and refuses names that clash."""

    def __init__(self, hooks: Any, config: Any = None) -> None:
        self._hooks = hooks
        self._config = config
        self.registered_by: dict[str, object] = {}
        """The plugin or conftest module behind each of `registered_suts`, where that is known."""

    @classmethod
    def standalone(cls, plugins: Iterable[object] = ()) -> Registry:
        """Make a registry outside pytest, from the installed plugins and the given ones.

        An installed plugin counts only if its package depends on this one.
        """
        manager = _PluginManager("pytest")
        manager.add_hookspecs(hookspecs)
        manager.add_hookspecs(private_hookspecs)
        manager.register(builtin)
        for entry in entry_points(group="pytest11"):
            if _extends_this_package(entry) and not manager.has_plugin(entry.name):
                manager.register(entry.load(), entry.name)
        for plugin in plugins:
            if not manager.is_registered(plugin):
                manager.register(plugin)
        known = [name for name in vars(hookspecs) if name.startswith("pytest_scenario_")]
        for name, hook in vars(manager.hook).items():
            # Another plugin's own hooks are declared only under pytest.
            if not hook.has_spec() and difflib.get_close_matches(name, known, cutoff=0.93):
                raise ScenarioError(unknown("hook", name, known))
        return cls(manager.hook)

    def ask(self, hook: str, **arguments: Any) -> Any:
        with blaming(hook):
            return getattr(self._hooks, hook)(**arguments)

    def realism_rater(self, models: Path | None) -> private_hookspecs.RealismRater:
        if (rater := self.ask("pytest_scenario_private_realism_rater", models=models)) is None:
            raise ScenarioError(
                "realism needs the plugin scenario_protocol_realism, which is blocked"
            )
        return rater  # type: ignore[no-any-return]

    def is_implemented(self, hook: str) -> bool:
        return bool(getattr(self._hooks, hook).get_hookimpls())

    @cached_property
    def layouts(self) -> dict[str, Layout]:
        layouts = _by_name(Layout, self.ask("pytest_scenario_layouts"))
        free = (layout for layout in built_in.REPLACEABLE if layout.name not in map(fold, layouts))
        return layouts | {layout.name: layout for layout in free}

    @cached_property
    def parametrizations(self) -> dict[str, Parametrization]:
        return _by_name(Parametrization, self.ask("pytest_scenario_parametrizations"))

    @cached_property
    def registered_suts(self) -> dict[str, Sut]:
        hooks = self._hooks.pytest_scenario_suts.get_hookimpls()
        if any(hook.wrapper or hook.hookwrapper for hook in hooks):
            return _by_name(Sut, self.ask("pytest_scenario_suts"))
        # The hooks are called one by one, since pluggy does not say whose answer is whose.
        answers = []
        for hook in reversed(hooks):
            with blaming("pytest_scenario_suts"):
                answer = hook.function()
                suts = _by_name(Sut, [] if answer is None else [answer])
            self.registered_by |= dict.fromkeys(suts, hook.plugin)
            answers.append(list(suts.values()))
        return _by_name(Sut, answers)

    def measures(self) -> list[Measure]:
        measures = _by_name(Measure, self.ask("pytest_scenario_measures"))
        replaceable = {INJURY_RISK, *(column.name for column in REPLACEABLE)}
        if taken := measures.keys() & {*COLUMNS, *REALISM} - replaceable:
            name = min(taken)
            raise ScenarioError(f"a measure cannot be called '{name}': that column is built in")
        return list(measures.values())

    @property
    def backends(self) -> dict[str, Any]:
        return {
            name: make
            for answer in self.ask("pytest_scenario_backends")
            for name, make in answer.items()
        }

    def backend(self, wanted: str | Backend) -> Backend:
        if isinstance(wanted, Backend):
            return wanted
        return look_up("backend", wanted, self.backends)(self._config)  # type: ignore[no-any-return]

    def protocol(self, wanted: str | Path | Protocol, folder: Path) -> Protocol:
        if isinstance(wanted, Protocol):
            return wanted
        path, namesake = locate(str(wanted), folder), folder / wanted
        if path != namesake and self._holds_protocol(namesake):
            raise ScenarioError(
                f"'{wanted}' is both a bundled protocol and {namesake}. Write ./{wanted} for "
                "yours, or rename it"
            )
        return self.ask("pytest_scenario_load_protocol", path=path)  # type: ignore[no-any-return]

    def _holds_protocol(self, path: Path) -> bool:
        try:
            return path.exists() and bool(self.ask("pytest_scenario_load_protocol", path=path))
        except ScenarioError:
            # A folder of that name may well hold results, or tests.
            return path.is_file()

    def suts(self, wanted: Sequence[str | Sut], folder: Path) -> list[Sut]:
        """Return the wanted SuTs, or all that the user has registered if none is named."""
        answers = [
            [given] if isinstance(given, Sut) else self._load_sut(given, folder) for given in wanted
        ]
        suts = _by_name(Sut, answers[::-1]) if wanted else self.registered_suts
        if not suts:
            raise ScenarioError(
                "no system under test is registered. Put this in your "
                f"conftest.py:\n\n{FIRST_SUT}\n"
                "Or try a built-in one with --scenario-sut=ref-aeb."
            )
        return list(suts.values())

    def reference(self, name: str, folder: Path) -> Sut:
        """Return the SuT that a protocol names in `as_safe_as`."""
        if fold(name).startswith(built_in.PREFIX):
            own = fold(name).removeprefix(built_in.PREFIX)
            name = choose("built-in SuT", own, builtin.sut_names())
            found = list(builtin.pytest_scenario_load_sut(name, folder) or ())
        else:
            found = self.suts([name], folder)
        if len(found) > 1:
            raise ScenarioError(f"'{name}' names {len(found)} SuTs; choose one")
        return found[0]

    def _load_sut(self, reference: str, folder: Path) -> Iterable[Sut]:
        if not isinstance(reference, str):
            raise ScenarioError(f"a SuT is a name or Sut(name, controller), not {reference!r}")
        if named := [
            sut for name, sut in self.registered_suts.items() if fold(name) == fold(reference)
        ]:
            return named
        if (
            loaded := self.ask("pytest_scenario_load_sut", reference=reference, folder=folder)
        ) is None:
            known = [*self.registered_suts, *builtin.sut_names()]
            raise ScenarioError(unknown("SuT", reference, known))
        return loaded  # type: ignore[no-any-return]


def _by_name(kind: type[T], answers: list[Any]) -> dict[str, T]:
    """Index the hooks' answers by name, in order of registration.

    An object may be given twice, but two different ones may not share a name.
    """
    found: dict[str, T] = {}
    for answer in reversed(answers):
        for thing in (
            answer if isinstance(answer, Iterable) and not isinstance(answer, str) else [answer]
        ):
            if not isinstance(thing, kind):
                raise ScenarioError(f"a hook returned {thing!r} where a {kind.__name__} belongs")
            if found.setdefault(fold(thing.name), thing) != thing:
                raise ScenarioError(f"two different {kind.__name__}s are called '{thing.name}'")
    return {thing.name: thing for thing in found.values()}


@cache
def _extends_this_package(entry: EntryPoint) -> bool:
    """Tell whether a pytest plugin belongs to this package, or to one that depends on it.

    The answer is cached, since reading a package's metadata takes as long as simulating a case.
    """
    needs = [entry.dist.name, *(entry.dist.requires or ())] if entry.dist else []
    ours = any(fold(re.split(r"[^\w.-]", need)[0]) == DISTRIBUTION for need in needs)
    return ours and entry.name != "scenario_protocol"
