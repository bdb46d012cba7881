import math
import os
import signal
import socket
import subprocess
import sys

import pytest

from testbed.studies import executor
from testbed.studies.executor import run_tasks

# The workers share the script's standard output, so it closes only when every one of them has gone.
SLEEPERS = """
import sys, time
from testbed.studies.executor import run_tasks
try:
    for _ in run_tasks(time.sleep, [0, 0, 600, 600], workers=2):
        print("finished", flush=True)
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.parametrize("workers", [1, 3])
def test_each_result_comes_once_with_its_index(workers):
    results = sorted(run_tasks(math.factorial, range(20), workers=workers))
    assert results == [(n, math.factorial(n)) for n in range(20)]


def test_no_tasks_give_no_results():
    assert list(run_tasks(math.sqrt, [])) == []


def test_the_error_of_a_task_reaches_the_caller():
    with pytest.raises(ValueError, match="negative"):
        list(run_tasks(math.factorial, [3, -1, 4], workers=2))


def test_a_worker_that_dies_is_reported():
    with pytest.raises(ChildProcessError, match="worker process died"):
        list(run_tasks(os._exit, [1, 1], workers=2))


def test_workers_use_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    assert dict(run_tasks(os.getenv, ["OPENBLAS_NUM_THREADS"] * 2, workers=2)) == {0: "1", 1: "1"}


@pytest.mark.parametrize(
    ("send", "signal_number", "code"), [(os.kill, signal.SIGKILL, -9), (os.killpg, signal.SIGINT, 130)]
)
def test_workers_end_quietly_with_their_parent(send, signal_number, code):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", SLEEPERS], start_new_session=True, **pipes) as parent:
        assert parent.stdout.readline() == parent.stdout.readline() == b"finished\n"
        send(parent.pid, signal_number)
        _, errors = parent.communicate(timeout=60)
    assert (parent.returncode, errors) == (code, b"")


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 10**6}, {"workers": 2, "scheduler": "x"}])
def test_impossible_options_are_refused_at_once(options):
    with pytest.raises(ValueError, match="workers"):
        run_tasks(math.sqrt, [1], **options)


def test_a_cluster_returns_results_and_errors(scheduler, monkeypatch):
    monkeypatch.setattr(executor, "_QUEUED_ON_CLUSTER", 3)
    results = sorted(run_tasks(math.factorial, range(8), scheduler=scheduler))
    assert results == [(n, math.factorial(n)) for n in range(8)]
    with pytest.raises(ValueError, match="negative"):
        list(run_tasks(math.factorial, [-1], scheduler=scheduler))


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(executor, "CONNECT_TIMEOUT_S", 0.2)
    with socket.socket() as closed_port:
        closed_port.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed_port.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=address):
            list(run_tasks(math.sqrt, [1], scheduler=address))


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"irs-testbed\[cluster\]"):
        list(run_tasks(math.sqrt, [1], scheduler="unused"))
