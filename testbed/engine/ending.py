"""However an experiment ends, RF goes off and the capture says how it ended."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from drivers import DeviceError
from estimators import MethodError
from testbed.capture.reader import Capture
from testbed.capture.schema import CaptureError
from testbed.engine.open_bench import OpenBench
from testbed.errors import CheckError, as_typed
from testbed.files.outputs import rename_over
from testbed.results.analysis import Analysis
from testbed.results.outcome import Outcome
from testbed.results.summary import Summary, bare_summary, summarise
from testbed.results.verdict import weak_scene
from testbed.rig.rack import unsafe_warning


def conduct(
    bench: OpenBench, work: Callable[[], Analysis], earlier: Capture | None = None, name: Path | None = None
) -> Outcome:
    """Do the work, then turn RF off and store how it ended. Only bad input is raised.

    `earlier` is the capture that the work continues. `name` is the file that its capture is meant to be:
    if that is another one's, it is replaced only by a capture that is complete.
    """
    with bench.control.catching_signals(), bench.files:
        try:
            with bench.devices:
                analysis = work()
            assert bench.writer is not None
            summary = summarise("complete", analysis, bench.writer.path)
            outcome = Outcome(summary, analysis, failed_check=bool(summary["error"]))
        except KeyboardInterrupt:
            outcome = Outcome(_stopped(bench, "partial", "interrupted", earlier), interrupted=True)
        except CheckError as error:
            error.remedy = (error.fault == "no signal" and weak_scene(bench.header)) or error.remedy
            summary = _stopped(bench, "failed", str(error), earlier, error.may_pass)
            outcome = Outcome(summary, failed_check=True)
        except (DeviceError, OSError, CaptureError, MethodError) as error:
            if bench.writer is None and not isinstance(error, DeviceError):
                raise
            outcome = Outcome(_stopped(bench, "failed", str(error), earlier))
        with bench.control.shielded():
            _store(bench, outcome)
            if name := name or (bench.writer.displaced_from if bench.writer else None):
                _take_name(bench, outcome.summary, name)
        return outcome


def _stopped(
    bench: OpenBench, status: str, cause: str, earlier: Capture | None, resumable: bool = True
) -> Summary:
    rack = bench.rack
    if rack:
        rack.close()
    capture, kinds = bench.writer or earlier, earlier.kinds if earlier else ()
    if bench.recording:
        kinds = tuple(record.kind for record in bench.recording.records)
    sentences = [cause.rstrip(".")]
    if rack and not rack.unsafe:
        sentences.append("RF is off" if rack.surely_off else "RF was not turned on")
    if capture and resumable and bench.header.is_resumable:
        sentences.append(f"Continue with: irs-testbed resume {as_typed(capture.path)}")
    summary = bare_summary(status, bench.header, capture.path if capture else None, kinds)
    return summary | {"error": ". ".join(sentences)}


def _store(bench: OpenBench, outcome: Outcome) -> None:
    summary = outcome.summary
    summary["warnings"] = list(dict.fromkeys(bench.warnings + summary["warnings"]))
    if bench.rack and bench.rack.unsafe:
        summary["error"] = "\n".join(filter(None, [summary["error"], unsafe_warning(bench.rack.unsafe)]))
    with suppress(OSError, CaptureError):  # a full disk must not hide how the run ended
        if summary["error"]:
            bench.log(summary["error"])
        if bench.writer and not outcome.interrupted:
            bench.writer.finish(summary)


def _take_name(bench: OpenBench, summary: Summary, name: Path) -> None:
    writer = bench.writer
    if writer is None or writer.path == name:
        return
    writer.close()
    if summary["status"] == "complete":
        with suppress(OSError):  # as on Windows, while another program has it open
            summary["capture"] = str(rename_over(writer.path, name))
            return
    summary["warnings"].append(f"{name} is left as it was, and this run is in {writer.path}")
