"""Experiments on a bench with an intelligent reflecting surface. Start with `open_bench`.

The names here are the public ones. Each is imported on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from testbed.errors import require_own_packages

if TYPE_CHECKING:
    from testbed.bench.loading import BenchFile as BenchFile
    from testbed.bench.loading import load_bench as load_bench
    from testbed.campaign import load_campaign as load_campaign
    from testbed.campaign import run_campaign as run_campaign
    from testbed.capture.reader import Capture as Capture
    from testbed.capture.reader import read_capture as read_capture
    from testbed.control import RunControl as RunControl
    from testbed.engine.starting import RunRequest as RunRequest
    from testbed.errors import CheckError as CheckError
    from testbed.errors import InputError as InputError
    from testbed.exchange import Choices as Choices
    from testbed.exchange import ImportRequest as ImportRequest
    from testbed.exchange import SurfaceOptions as SurfaceOptions
    from testbed.exchange import export_capture as export_capture
    from testbed.exchange import import_measurements as import_measurements
    from testbed.experiments.calibration import calibrate as calibrate
    from testbed.experiments.doctor import examine as examine
    from testbed.experiments.runs import measure_patterns as measure_patterns
    from testbed.experiments.runs import resume as resume
    from testbed.experiments.runs import run as run
    from testbed.experiments.script import LiveBench as LiveBench
    from testbed.experiments.script import open_bench as open_bench
    from testbed.experiments.steering import designed_pattern as designed_pattern
    from testbed.experiments.steering import steer as steer
    from testbed.experiments.steering import steered_pattern as steered_pattern
    from testbed.files.scenes import read_scene as read_scene
    from testbed.report import write_report as write_report
    from testbed.results.analysis import Analysis as Analysis
    from testbed.results.analysis import analyse_capture as analyse_capture
    from testbed.results.outcome import Outcome as Outcome
    from testbed.results.replay import replay as replay
    from testbed.signals.records import Kind as Kind

_NAMES = {
    "bench.loading": ("BenchFile", "load_bench"),
    "campaign": ("load_campaign", "run_campaign"),
    "capture.reader": ("Capture", "read_capture"),
    "control": ("RunControl",),
    "engine.starting": ("RunRequest",),
    "errors": ("CheckError", "InputError"),
    "exchange": ("Choices", "ImportRequest", "SurfaceOptions", "export_capture", "import_measurements"),
    "experiments.calibration": ("calibrate",),
    "experiments.doctor": ("examine",),
    "experiments.runs": ("measure_patterns", "resume", "run"),
    "experiments.script": ("LiveBench", "open_bench"),
    "experiments.steering": ("designed_pattern", "steer", "steered_pattern"),
    "files.scenes": ("read_scene",),
    "report": ("write_report",),
    "results.analysis": ("Analysis", "analyse_capture"),
    "results.outcome": ("Outcome",),
    "results.replay": ("replay",),
    "signals.records": ("Kind",),
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted(_HOMES)

require_own_packages()
import_module("sims.aliases").keep_working(import_module("testbed.moved").MOVED)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    return getattr(import_module(f"testbed.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
