"""What a run was made with, so that results can be traced and are never mixed up."""

from __future__ import annotations

import functools
import hashlib
import inspect
import json
import platform
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from types import ModuleType
from typing import Any

from scenario_protocol.protocol.protocol import Protocol, content_hash
from scenario_protocol.protocol.setting import Setting
from scenario_protocol.protocol.step import Step
from scenario_protocol.sut.sut import Sut

DISTRIBUTION = "pytest-scenario-protocol"
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


def describe_software() -> dict[str, str]:
    return {
        DISTRIBUTION: version(DISTRIBUTION),
        "numpy": sys.modules["numpy"].__version__,
        "python": platform.python_version(),
    }


def describe_protocol(protocol: Protocol, steps: Sequence[Step]) -> dict[str, Any]:
    setting = steps[0].scenario.setting
    scenarios: dict[str, dict[str, Any]] = {}
    for step in steps:
        spec = step.scenario.spec
        described = {"description": spec.description, "layout": spec.layout, "target": spec.target}
        scenarios.setdefault(step.scenario.name, described)
    return {
        "hash": content_hash(protocol),
        "description": protocol._spec.description,
        "time_step": setting.time_step,
        "friction": setting.friction,
        "parametrizations": list(dict.fromkeys(step.parametrization.name for step in steps)),
        "scenarios": scenarios,
        "colours": dict(setting.rating.colours) if setting.rating else {},
    }


def describe_sut(sut: Sut, settings: Sequence[Setting]) -> dict[str, Any]:
    def plain(part: Any) -> dict[str, Any]:
        # JSON has no infinity.
        return {
            key: "inf" if value == float("inf") else value for key, value in asdict(part).items()
        }

    return {
        "kind": "simulated",
        "version": None if sut.version is None else str(sut.version),
        "source_hash": source_hash(sut.controller),
        "own_sensors": sut.sensors is not None,
        "own_vehicle": sut.vehicle is not None,
        "sensors": {each.name: list(map(plain, each.sensors_of(sut))) for each in settings},
        "vehicle": {each.name: plain(each.vehicle_of(sut)) for each in settings},
    }


def source_hash(code: Any) -> str:
    """Of a callable's name, its bound arguments, and the user's modules that it reaches."""
    digest, modules = hashlib.sha256(), {}
    for value in _ingredients(code, set()):
        if isinstance(value, str | int | float | bytes | None):
            digest.update(repr(value).encode())
        else:
            digest.update(getattr(value, "__qualname__", type(value).__qualname__).encode())
            if (module := inspect.getmodule(value)) and not _is_standard(module):
                modules[module.__name__] = module
    waiting, packages = list(modules.values()), {name.partition(".")[0] for name in modules}
    while waiting:
        for value in list(vars(waiting.pop()).values()):
            is_code = inspect.ismodule(value) or inspect.isclass(value) or inspect.isfunction(value)
            module = inspect.getmodule(value if is_code else type(value))
            if module and module.__name__ not in modules and _is_the_users(module, packages):
                modules[module.__name__] = module
                waiting.append(module)
    files = {Path(file) for each in modules.values() if (file := getattr(each, "__file__", None))}
    for content in sorted(file.read_bytes() for file in files if file.is_file()):
        digest.update(content.replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def _ingredients(value: Any, seen: set[int]) -> Iterator[Any]:
    yield value
    if id(value) in seen or len(seen) > 10_000:
        return
    seen.add(id(value))
    inner: list[Any] = []
    if isinstance(value, functools.partial):
        inner = [value.func, value.args, value.keywords]
    elif inspect.ismethod(value):
        inner = [value.__func__, value.__self__]
    elif inspect.isfunction(value):
        inner = [
            value.__defaults__,
            value.__kwdefaults__,
            *inspect.getclosurevars(value).nonlocals.values(),
        ]
    elif isinstance(value, Mapping):
        inner = [each for pair in value.items() for each in pair]
    elif isinstance(value, list | tuple):
        inner = list(value)
    elif hasattr(value, "tobytes") and not inspect.isclass(value):
        inner = [value.tobytes()]
    elif hasattr(value, "__dataclass_fields__") and not inspect.isclass(value):
        inner = [getattr(value, name) for name in value.__dataclass_fields__]
    for each in inner:
        yield from _ingredients(each, seen)


def _is_standard(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] in sys.stdlib_module_names


def _is_the_users(module: ModuleType, packages: set[str]) -> bool:
    package, file = module.__name__.partition(".")[0], getattr(module, "__file__", None)
    if package == "scenario_protocol" or not file:
        return False
    return package in packages or not file.startswith(_LIBRARIES)


def differences(before: Any, now: Any, path: str = "") -> list[str]:
    """Each setting that differs between two descriptions, in words."""
    if all(isinstance(each, list) and each and isinstance(each[0], dict) for each in (before, now)):
        before, now = dict(enumerate(before, 1)), dict(enumerate(now, 1))
    if isinstance(before, dict) and isinstance(now, dict):
        return [
            difference
            for key in dict.fromkeys([*before, *now])
            for difference in differences(before.get(key), now.get(key), f"{path} {key}".strip())
        ]
    if before == now:
        return []
    return [f"{path.replace('_', ' ')}: was {_brief(before)}, now {_brief(now)}"]


def _brief(value: Any) -> str:
    if value is None:
        return "absent"
    text = "present" if isinstance(value, dict) else json.dumps(value, ensure_ascii=False)
    return text if len(text) < 80 else text[:77] + "..."
