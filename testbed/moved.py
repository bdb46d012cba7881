"""Where the modules of earlier releases are now."""

from sims.aliases import Moves

_RIG = (
    "devices",
    "dispatch",
    "emulation",
    "frontend",
    "left_on",
    "links",
    "locks",
    "preflight",
    "rack",
    "station",
)

MOVED: Moves = {
    "testbed.analysis": "testbed.results.analysis",
    "testbed.calibrating": "testbed.experiments.calibration",
    "testbed.commands": "testbed.cli.commands",
    "testbed.doctor": "testbed.experiments.doctor",
    "testbed.exchange.choices": "testbed.files.data.choices",
    "testbed.exchange.files": "testbed.files.data",
    "testbed.exchange.names": "testbed.files.data.names",
    "testbed.exchange.patterns": "testbed.bench.patterns",
    "testbed.exchange.surface": "testbed.bench.surface",
    "testbed.exchange.sweeps": ("testbed.exchange.sweep_files", "testbed.retired"),
    "testbed.execution": "testbed.retired",
    "testbed.figures_of_merit": "testbed.results.wording",
    "testbed.links.readings": "testbed.signals.readings",
    "testbed.links.wired": ("testbed.rig.links.wired", "testbed.rig.links.kinds"),
    "testbed.outputs": "testbed.files.outputs",
    "testbed.recorder": "testbed.engine.recorder",
    "testbed.replaying": "testbed.results.replay",
    "testbed.resuming": ("testbed.engine.resuming", "testbed.experiments.runs"),
    "testbed.runs": ("testbed.experiments.runs", "testbed.engine.starting", "testbed.retired"),
    "testbed.sequencer": ("testbed.experiments.sounding", "testbed.retired"),
    "testbed.summary": "testbed.results.summary",
    "testbed.terminal": "testbed.cli.terminal",
    "testbed.tracking": "testbed.signals.tracking",
    "testbed.truth": "testbed.results.truth",
    **{f"testbed.{name}": f"testbed.rig.{name}" for name in _RIG},
}
