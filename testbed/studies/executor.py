"""Run independent tasks on local processes or on a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from multiprocessing.connection import wait
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from testbed.files.methods import with_methods

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_WORKERS = 256
CONNECT_TIMEOUT_S = 10.0
_QUEUED_ON_CLUSTER = 2_000


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield `(index, function(task))` as each task finishes, with one BLAS thread for each.

    `function` must be importable by name. `workers` defaults to one for each core; a single worker is this
    process. A task's exception is raised here. That, Ctrl-C or closing the iterator stops all workers.
    Workers know the methods that are registered here.
    """
    if workers is not None and scheduler is not None:
        raise ValueError("give a number of workers or a scheduler, not both: a cluster has its own workers")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise ValueError(f"the number of workers must be from 1 to {MAX_WORKERS}, not {workers}")
    todo = list(tasks)
    if scheduler is not None:
        return _on_cluster(with_methods(function), todo, scheduler)
    count = min(workers or _cores(), len(todo))
    if count > 1:
        return _on_processes(with_methods(function), todo, count)
    return _in_this_process(function, todo)


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)  # what a batch system granted, where that is known
    return len(allowed(0)) if allowed else os.cpu_count() or 1


def _in_this_process(
    function: Callable[[Task], Result], tasks: Sequence[Task]
) -> Generator[tuple[int, Result], None, None]:
    with threadpool_limits(1):
        yield from enumerate(map(function, tasks))


def _on_processes(
    function: Callable[[Task], Result], tasks: Sequence[Task], count: int
) -> Generator[tuple[int, Result], None, None]:
    """A pipe to each worker: unlike a pool's shared queues, it survives either end being killed."""
    context = multiprocessing.get_context("spawn")  # forking is unsafe beside the console's threads
    waiting = enumerate(tasks)
    processes, pipes = [], []
    running: dict[Any, int] = {}

    def hand_out(pipe: Any) -> None:
        for index, task in islice(waiting, 1):
            running[pipe] = index
            with suppress(ConnectionError):  # a dead worker shows when its pipe is read
                pipe.send(task)

    try:
        for _ in range(count):
            ours, theirs = context.Pipe()
            pipes.append(ours)
            process = context.Process(target=_serve, args=(function, theirs), daemon=True)
            with theirs, _children_ignore_ctrl_c():
                process.start()
                processes.append(process)
        for pipe in pipes:
            hand_out(pipe)
        while running:
            ready: Any = wait(running)[0]
            index = running.pop(ready)
            result = _receive(ready)
            hand_out(ready)
            yield index, result
    finally:
        for process in processes:
            process.kill()
        for process in processes:
            process.join()
        for pipe in pipes:
            pipe.close()


def _receive(pipe: Any) -> Any:
    try:
        result, error = pipe.recv()
    except (EOFError, OSError):
        raise ChildProcessError("a worker process died, perhaps out of memory; try fewer workers") from None
    if error is not None:
        raise error
    return result


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """A terminal interrupts the whole process group. A child inherits this, so it is deaf from its start."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _serve(function: Callable[[Any], Any], pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    # The limit reaches the libraries that are loaded, and the variables those that a task loads later.
    threadpool_limits(1)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    with suppress(EOFError, ConnectionError):
        while True:
            task = pipe.recv()
            try:
                reply: tuple[Any, Exception | None] = function(task), None
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                reply = None, error
            pipe.send(reply)


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _on_cluster(
    function: Callable[[Task], Result], tasks: Sequence[Task], address: str
) -> Generator[tuple[int, Result], None, None]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask; install it with: pip install 'irs-testbed[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {address!r}; check that it runs, and give it as tcp://HOST:8786"
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECT_TIMEOUT_S)
        except TimeoutError:
            raise TimeoutError(
                f"the scheduler has no workers; start one with: dask worker {address}"
            ) from None
        futures = (client.submit(_on_one_thread, function, *entry, pure=False) for entry in enumerate(tasks))
        finished = as_completed(list(islice(futures, _QUEUED_ON_CLUSTER)), loop=client.loop)
        try:
            for future in finished:
                yield future.result()
                finished.update(list(islice(futures, 1)))
        except (CancelledError, KilledWorker) as error:
            raise ConnectionError(
                f"the cluster at {address} lost a task; see its logs, then run again"
            ) from error


def _on_one_thread(function: Callable[[Task], Result], index: int, task: Task) -> tuple[int, Result]:
    with threadpool_limits(1):
        return index, function(task)
