import pytest

from tests.testbed.benches import running_emulators, small


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """The console lists and writes files in the working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("NO_COLOR", raising=False)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="module")
def rack(tmp_path_factory):
    """Devices that outlive each run, as real ones do, and are slow enough to be stopped in mid-run."""
    with running_emulators(small(irs__dwell=30), tmp_path_factory.mktemp("rack")) as running:
        yield running
