import pytest


@pytest.fixture
def scheduler(tmp_path):
    """The address of a Dask cluster of two workers on loopback."""
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        local_directory=tmp_path / "dask",
        scheduler_kwargs={"dashboard": False},
        **loopback,
    ) as cluster:
        yield cluster.scheduler_address
