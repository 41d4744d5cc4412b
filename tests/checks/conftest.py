import pytest

import npistan
from tests.checks.suites import run_suite, tiny_study


@pytest.fixture(scope="session")
def local_run(tmp_path_factory):
    """A folder with a small sensitivity suite, run on local processes."""
    folder = tmp_path_factory.mktemp("local")
    return folder, run_suite(folder, npistan.Runner(workers=2))


@pytest.fixture(scope="session")
def study():
    return tiny_study()


@pytest.fixture
def dask_cluster():
    from distributed import LocalCluster

    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        host="127.0.0.1",
        n_workers=2,
        threads_per_worker=1,
        scheduler_kwargs={"dashboard": False},
        silence_logs=60,
        **loopback,
    ) as cluster:
        yield cluster
