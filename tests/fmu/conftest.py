import os
import shutil

import pytest


@pytest.fixture(scope="session")
def c_compiler():
    if os.name == "nt" or shutil.which("cc") is None:
        pytest.skip("needs a C compiler for Linux or macOS")


@pytest.fixture(scope="session")
def probe_binary(c_compiler, tmp_path_factory):
    from fmu.fmu_probe import compile_probe

    return compile_probe(tmp_path_factory.mktemp("probe"))


@pytest.fixture(params=[2, 3], ids=["fmi2", "fmi3"])
def probe(request, probe_binary, tmp_path):
    from fmu.fmu_probe import Probe

    return Probe(request.param, probe_binary, tmp_path)
