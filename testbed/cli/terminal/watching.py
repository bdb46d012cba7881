"""Follow a run from its first notice to its summary."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from testbed.cli.terminal.progress import showing_progress
from testbed.cli.terminal.results import print_summary
from testbed.control import RunControl
from testbed.events import Observer
from testbed.results.outcome import Outcome


def watch(conduct: Callable[[Observer, RunControl], Outcome], as_json: bool) -> int:
    """Returns the exit code. However often Ctrl-C is pressed, the summary says how the run ended."""
    control = RunControl()
    with control.catching_signals():
        with showing_progress() as observer:
            outcome = conduct(observer, control)
        with control.shielded(), suppress(OSError):  # after SIGHUP, the terminal is gone
            print_summary(outcome.summary, as_json)
    return outcome.exit_code
