"""What imports what."""

import subprocess
import sys

import grimp
import pytest

from scenario_protocol.libraries import OUR_PACKAGES
from support import ROOT

PLUGINS = sorted(folder.name for folder in (ROOT / "plugins").glob("scenario_protocol_*"))


def test_no_bundled_plugin_is_taken_for_the_users_code():
    assert sorted(OUR_PACKAGES) == ["scenario_protocol", *PLUGINS]


@pytest.mark.parametrize("package", ["scenario_protocol", *PLUGINS])
def test_no_import_leads_back_to_where_it_started(package):
    graph = grimp.build_graph(package, exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(imports) > 3
    while leaves := [module for module, used in imports.items() if not used & imports.keys()]:
        imports = {module: used for module, used in imports.items() if module not in leaves}
    assert not imports


@pytest.mark.parametrize("plugin", PLUGINS)
def test_a_plugins_entry_module_imports_only_the_standard_library(plugin):
    code = f"import sys; old = set(sys.modules); import {plugin}; print(*set(sys.modules) - old)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    packages = {name.partition(".")[0] for name in loaded}
    assert packages - sys.stdlib_module_names - {"pluggy"} == {plugin}
