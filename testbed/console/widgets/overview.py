"""The chosen bench and its training, in a few lines."""

from __future__ import annotations

from pathlib import Path

from rich.console import RenderableType

from estimators import Array
from testbed.bench.loading import BenchFile
from testbed.bench.slips import likely_slips
from testbed.console.palette import AMBER, MUTED, RED, plain
from testbed.console.state.choices import Choices
from testbed.console.widgets.panel import Sheet
from testbed.console.widgets.tables import table
from testbed.engine.starting import planned_header


class Overview(Sheet):
    def show(self, bench_file: BenchFile, choices: Choices, calibration: Path | None) -> None:
        self.write(
            (bench_file, choices, calibration), lambda: self._content(bench_file, choices, calibration)
        )

    def _content(self, bench_file: BenchFile, choices: Choices, calibration: Path | None) -> RenderableType:
        bench = bench_file.bench
        self.border_title = plain(bench.name)
        self.border_subtitle = "emulated" if bench.is_emulated else "hardware"
        try:
            header = planned_header(choices.request(bench_file))
        except ValueError as error:
            return plain(error, RED)
        system, plan = header.system, header.plan
        first = f" ({plan.stage1_uses} in Stage 1)" if plan.stage1_uses else ""
        goal = ", from power alone" * (not system.coherent) + ", for a null" * (plan.objective == "null")
        needed = "made before each run" if bench.is_emulated else "needed, and there is none"
        rows = {
            "Carrier": f"{bench.carrier / 1e9:g} GHz",
            "Arrays": f"TX {_side(system.tx, system.tx_chains)}; RX {_side(system.rx, system.rx_chains)}",
            "Surface": f"{_shape(system.irs)} elements, {len(system.irs_states or ())} states",
            "Training": f"{plan.method}, {plan.uses} uses{first}{goal}",
            "Paths": "{}×{}".format(*plan.paths) if plan.paths else "to be found",
            "Calibration": calibration or bench.calibration.file or (bench.calibration.required and needed),
        }
        cells = [(plain(name, MUTED), plain(value or "none")) for name, value in rows.items()]
        return table(
            [*cells, *((plain("Warning", MUTED), plain(text, AMBER)) for text in likely_slips(bench))], "<~"
        )


def _shape(array: Array) -> str:
    return "×".join(str(count) for count in array.shape if count > 1)


def _side(array: Array, chains: int) -> str:
    return f"{_shape(array)} on {chains} chain{'s' * (chains > 1)}" if array.size > 1 else "one antenna"
