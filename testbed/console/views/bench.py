"""Choose a bench, a method and settings, and see the bench's devices and checks."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from rich.text import Text
from textual import on
from textual.app import ComposeResult
from textual.containers import Grid, Vertical
from textual.widgets import Input, Label, OptionList

from testbed.bench.catalogue import BUILT_IN
from testbed.bench.loading import load_bench
from testbed.console.palette import MUTED, plain
from testbed.console.state.choices import files_with, offered_methods
from testbed.console.state.desk import Desk
from testbed.console.views.page import Page
from testbed.console.widgets.bench_text import BenchText
from testbed.console.widgets.checks import Checks
from testbed.console.widgets.devices import Devices
from testbed.console.widgets.event_log import EventLog
from testbed.console.widgets.number_field import NumberField
from testbed.console.widgets.overview import Overview
from testbed.console.widgets.picker import Picker

_FIELDS = {
    "uses": ("Uses", "default"),
    "paths": ("Paths", "such as 2,2"),
    "seed": ("Seed", "0"),
    "dwell": ("Dwell (ms)", "default"),
    "pnr": ("PNR (dB)", "if emulated"),
}


class BenchPage(Page):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk, "bench")
        self._benches, self._methods = Picker("benches", "Bench"), Picker("methods", "Method")
        self._sources = list(BUILT_IN)
        self._names = [""]  # of the methods on offer

    def compose(self) -> ComposeResult:
        with Vertical(id="choices"):
            yield from (self._benches, self._methods)
            with Grid(id="settings", classes="panel") as settings:
                settings.border_title = "Settings"
                for name, (label, placeholder) in _FIELDS.items():
                    yield from (Label(label), NumberField(name, placeholder))
            yield EventLog()
        with Vertical(id="state"):
            yield from (Overview(), Devices(with_addresses=True), Checks(), BenchText())

    def enter(self) -> None:
        files = [str(path.resolve()) for path in files_with("irs")]
        self._sources = list(dict.fromkeys([*self._sources, *files]))
        self._benches.focus()

    def redraw(self) -> None:
        desk, step = self.desk, self.desk.progress.step
        if desk.bench.source not in self._sources:
            self._sources.append(desk.bench.source)
        names = [plain(Path(source).name) for source in self._sources]
        self._benches.show(names, self._sources.index(desk.bench.source))
        wide, offered = self.screen.has_class("-wide"), offered_methods()
        methods = [Text.assemble(f"{m or 'default':<9} ", (why * wide, MUTED)) for m, why in offered.items()]
        self._names = list(offered)
        self._methods.show(methods, self._names.index(desk.choices.method))
        self.query_one(Overview).show(desk.bench, desk.choices, desk.calibrations.get(desk.bench.source))
        self.query_one(Devices).show(desk.bench.bench, desk.devices)
        doing = None
        if step and desk.task and desk.task.name in ("doctor", "calibration"):
            doing = step.name.capitalize() + (f" {desk.progress.advanced}/{step.total}" if step.total else "")
        self.query_one(Checks).show(desk.checks, doing)
        self.query_one("#state").set_class(bool(desk.checks or doing), "-checking")
        self.query_one(EventLog).show(desk.log)
        self.query_one(BenchText).show(desk.bench)

    @on(OptionList.OptionHighlighted, "#benches")
    def _bench_chosen(self, event: OptionList.OptionHighlighted) -> None:
        source = self._sources[event.option_index]
        if source == self.desk.bench.source:
            return
        if self.desk.task:
            self.tell(f"The {self.desk.task.name} must end before the bench is changed.")
            self._benches.highlighted = self._sources.index(self.desk.bench.source)
            return
        try:
            self.desk.choose(load_bench(source))
        except (ValueError, OSError) as error:
            self.tell(f"{error}\nThe bench is still {self.desk.bench.bench.name}.", bad=True)

    @on(OptionList.OptionHighlighted, "#methods")
    def _method_chosen(self, event: OptionList.OptionHighlighted) -> None:
        self.desk.choices = replace(self.desk.choices, method=self._names[event.option_index])

    def on_input_changed(self, event: Input.Changed) -> None:
        self.desk.choices = replace(self.desk.choices, **{str(event.input.id): event.value})

    def on_input_submitted(self) -> None:
        self.enter()
