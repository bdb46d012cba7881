"""However the console ends in mid-run, RF goes off and the capture is kept."""

import signal
import sys
from pathlib import Path

import pytest

from testbed.capture.reader import read_capture
from testbed.cli import main
from tests.testbed.benches import command, is_off, recorded_rows
from tests.testbed.console.operating import PATIENCE_S, on_terminal, wait_until

# The real command, with a key that makes the screen's own code fail.
CRASHING = """
import sys
from testbed.cli import main
from testbed.console.app import Console
Console.action_keys = lambda self: 1 / 0
sys.exit(main(sys.argv[1:]))
"""

ENDINGS = {
    "q": (lambda _, terminal: terminal.type("q"), 0),
    "sigterm": (lambda process, _: process.terminate(), 130),
    "hang-up": (lambda _, terminal: terminal.close(), None),
    "crash": (lambda _, terminal: terminal.type("?"), 1),
    "sigkill": (lambda process, _: process.kill(), -signal.SIGKILL),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_rf_goes_off_and_the_capture_is_kept(rack, ending):
    (bench, emulator), (end, code) = rack, ENDINGS[ending]
    launcher = [sys.executable, "-c", CRASHING] if ending == "crash" else command()
    with on_terminal([*launcher, "console", "--bench", str(bench)]) as (process, terminal):
        terminal.type("s")
        wait_until(lambda: any(recorded_rows(path) > 5 for path in Path().glob("*.h5")))
        terminal.type("p")
        terminal.wait_for("PAUSED")
        assert not is_off(emulator)
        end(process, terminal)
        process.wait(PATIENCE_S)
        if ending == "sigkill":  # nobody is left to wait for the worker
            wait_until(lambda: is_off(emulator))
        assert is_off(emulator)
        if code is not None:
            assert process.returncode == code
        if ending in ("q", "sigterm", "crash"):
            terminal.wait_for("Continue with: irs-testbed resume")
    capture = read_capture(next(Path().glob("*.h5")))
    assert capture.status == "partial"
    assert len(capture.kinds) > 5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.h5"], "no such file"),
        (["text.h5"], "not a capture"),
        (["text.toml"], "unknown key 'hello'"),
        (["--bench", "text.toml"], "text.toml"),
        (["--campaign", "text.toml"], "text.toml"),
        ([], "needs a terminal"),
    ],
)
def test_bad_input_is_refused_before_the_screen_opens(capsys, arguments, cause):
    for name in ("text.toml", "text.h5"):
        Path(name).write_text("hello = 1")
    assert main(["console", *arguments]) == 2
    assert cause in capsys.readouterr().err
