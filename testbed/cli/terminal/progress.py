"""A run's events as a progress bar and notices, on standard error."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from testbed.errors import printable
from testbed.events import Advanced, Event, Notice, Observer, Probed, Step
from testbed.signals.records import Kind


@contextmanager
def showing_progress(live: bool = True) -> Iterator[Observer]:
    """An observer that draws a bar on a terminal, and elsewhere writes a line for each step."""
    if not (live and sys.stderr.isatty()):
        yield _Lines()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

    counter = TextColumn("{task.fields[count]}", markup=False)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), counter, TimeRemainingColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("connecting", total=None, count="")

    def observe(event: Event) -> None:
        nonlocal task
        if isinstance(event, Notice):
            _note(event)
        elif isinstance(event, Step):
            bar.remove_task(task)
            with suppress(OSError):
                task = bar.add_task(event.name, total=event.total, count="")
        elif isinstance(event, Advanced) or (
            isinstance(event, Probed) and event.row.kind is not Kind.REFERENCE
        ):
            state = bar.tasks[0]
            stage = event.row.measurement.probe.stage if isinstance(event, Probed) else 0
            where = f"  stage {stage}" if stage and state.description == "training" else ""
            bar.update(state.id, advance=1, count=f"{state.completed + 1:.0f}/{state.total or 0:.0f}{where}")

    bar.start()
    try:
        yield observe
    finally:
        with suppress(OSError):
            bar.stop()


class _Lines:
    def __init__(self) -> None:
        self._step: str | None = None

    def __call__(self, event: Event) -> None:
        if isinstance(event, Notice):
            _note(event)
        elif isinstance(event, Step) and event.name != self._step:
            self._step = event.name
            _note(Notice(f"{event.name}..."))


def note(text: str) -> None:
    _note(Notice(text))


def _note(notice: Notice) -> None:
    with suppress(OSError):  # a terminal that has gone must not keep RF from going off
        print(f"{'warning: ' if notice.warning else ''}{printable(notice.text)}", file=sys.stderr, flush=True)
