from contextlib import ExitStack

import pytest


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    """Two workers with two threads each, for the tests that do it no harm."""
    from dask_cluster.dask_processes import running_cluster

    with running_cluster(tmp_path_factory.mktemp("cluster"), workers=2, threads=2) as cluster:
        yield cluster


@pytest.fixture
def own_cluster(tmp_path_factory):
    """Call it with a number of workers."""
    from dask_cluster.dask_processes import running_cluster

    with ExitStack() as stack:
        folder = tmp_path_factory.mktemp("cluster")
        yield lambda workers, **more: stack.enter_context(running_cluster(folder, workers, **more))
