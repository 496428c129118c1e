"""Switches the plugin on, by registering a `Collection` and in the main process a `Bookkeeper`."""

from __future__ import annotations

import glob

import pytest

from scenario_protocol import builtin
from scenario_protocol.errors import ScenarioError
from scenario_protocol.pytest_plugin import timeouts, wire
from scenario_protocol.pytest_plugin.arguments import is_item_id, relative_item_id
from scenario_protocol.pytest_plugin.bookkeeper import Bookkeeper
from scenario_protocol.pytest_plugin.claiming import claim_outputs
from scenario_protocol.pytest_plugin.collection import Collection
from scenario_protocol.pytest_plugin.ini_files import check_ini_files
from scenario_protocol.pytest_plugin.option_values import OptionValues
from scenario_protocol.reading.text import printable
from scenario_protocol.registry import Registry


def registry_of(config: pytest.Config) -> Registry:
    if not config.pluginmanager.is_registered(builtin):
        config.pluginmanager.register(builtin, "scenario-protocol-builtin")
    return Registry(config.hook, config)


def activate(config: pytest.Config) -> None:
    folder = config.invocation_params.dir
    item_ids = [arg for arg in config.args if is_item_id(arg, folder) and not config.option.pyargs]
    only_ids = bool(item_ids) and len(item_ids) == len(config.args)
    config.args[:] = [arg for arg in config.args if arg not in item_ids]
    if only_ids:
        # The folders are still walked, for the conftest files that register SuTs.
        testpaths = (
            config.rootpath / path
            for pattern in config.getini("testpaths")
            # Unlike Path.glob, this takes "." and absolute paths, as pytest does.
            for path in glob.glob(pattern, root_dir=config.rootpath, recursive=True)  # noqa: PTH207
        )
        config.args[:] = [str(path if path.is_dir() else path.parent) for path in testpaths] or [
            str(folder)
        ]
    worker = getattr(config, "workerinput", None)
    outputs = None if worker else claim_outputs(config, config.option)
    try:
        check_ini_files(config)
        item_ids = [relative_item_id(item_id, config.rootpath) for item_id in item_ids]
        settings, registry = OptionValues(config, item_ids), registry_of(config)
        if outputs is None:
            bookkeeper, earlier = None, wire.decode_earlier(worker["scenario_earlier"])  # type: ignore[index]
        else:
            bookkeeper = Bookkeeper(settings, registry, outputs)
            earlier = bookkeeper.earlier
            config.pluginmanager.register(bookkeeper, "scenario-protocol-bookkeeper")
    except ScenarioError as error:
        raise pytest.UsageError(printable(str(error))) from None
    collection = Collection(settings, registry, earlier, bookkeeper, only_ids)
    config.pluginmanager.register(collection, "scenario-protocol-collection")
    config.pluginmanager.register(timeouts, "scenario-protocol-timeouts")
