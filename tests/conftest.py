import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from estimators import methods

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# A background job or nohup starts with these ignored, and the processes that tests signal would inherit that.
for number, usual in ((signal.SIGINT, signal.default_int_handler), (signal.SIGHUP, signal.SIG_DFL)):
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, usual)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The matrices are small, and the tests already run one process a core."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def own_state_folder(tmp_path_factory, monkeypatch):
    """So that a bare `irs-testbed off` in a test can reach only that test's emulators."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))


@pytest.fixture(autouse=True)
def own_table_of_methods(monkeypatch):
    """So that what one test registers is unknown to the next."""
    monkeypatch.setattr(methods, "_TABLE", methods.known_methods())


@pytest.fixture(scope="session")
def outside_data():
    folder = os.environ.get("IRS_TESTBED_DATA")
    if not folder:
        pytest.skip("IRS_TESTBED_DATA does not name the folder of outside data")
    return Path(folder)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("IRS_TESTBED_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"no test may skip here: {report.longrepr}"
    return report
