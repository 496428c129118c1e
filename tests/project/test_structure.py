"""No files import each other."""

import grimp
import pytest

PLUGINS = [f"scenario_protocol_{name}" for name in ("carla", "dask", "fmu", "openscenario")]


@pytest.mark.parametrize("package", ["scenario_protocol", *PLUGINS])
def test_no_import_leads_back_to_where_it_started(package):
    graph = grimp.build_graph(package, exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(imports) > 3
    while leaves := [module for module, used in imports.items() if not used & imports.keys()]:
        imports = {module: used for module, used in imports.items() if module not in leaves}
    assert not imports
