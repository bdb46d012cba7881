"""The driver in docs/adding-a-device.md, installed as its reader would, and run against a board."""

import re
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from drivers.irs import IrsBoard
from sims.devices.boards.ports import TerminalPort
from sims.devices.loopback import serve_tcp
from testbed.bench.loading import load_bench
from testbed.experiments.doctor import examine
from testbed.rig import rack
from tests.testbed.benches import changed, run_on, running_emulators, small

PAGE = (Path(__file__).parents[2] / "docs" / "adding-a-device.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    package = tomllib.loads(blocks("toml")[0])
    project, (module,) = package["project"], package["tool"]["setuptools"]["py-modules"]
    (tmp_path / f"{module}.py").write_text(blocks("python")[0])
    ((group, points),) = project["entry-points"].items()
    metadata = tmp_path / "digit_board-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    (metadata / "entry_points.txt").write_text(
        f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in points.items())
    )
    monkeypatch.syspath_prepend(tmp_path)


def digit_protocol(surface):
    """A server that takes the example's commands, and sets the emulated surface with them."""

    def converse(connection):
        with connection.makefile("r") as lines:
            for line in lines:
                if line.startswith("SET "):
                    surface.show(np.array([int(digit) for digit in line[4:].strip()]))
                connection.sendall(b"OK\n" if line.startswith("SET ") else b"42\n")

    return f"socket://127.0.0.1:{serve_tcp(converse)}"


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # pyserial leaves that to the collector
def test_the_documented_driver_runs_a_bench(installed, tmp_path):
    emulated = small(irs__elements=[8, 4], irs__phase_bits=2, irs__off_state=False, training__uses=64)
    with running_emulators(emulated, tmp_path) as (path, _):
        bench = load_bench(path)
        with closing(IrsBoard("board", bench.bench.irs.address[0], lines=32, states=4)) as surface:
            surface.open()
            section = tomllib.loads(blocks("toml")[1])["irs"] | {"address": digit_protocol(surface)}
            outcome = run_on(bench.changed({"irs": section}), tmp_path)
    assert outcome.analysis.header.devices["irs"] == {"model": "digit board", "serial": "42"}
    assert outcome.summary["nmse_db"] < -30


def test_the_documented_driver_takes_no_silent_port_for_a_board(installed, monkeypatch):
    monkeypatch.setattr(rack, "TRIES", 1)
    section = tomllib.loads(blocks("toml")[1])["irs"] | {"address": TerminalPort().address}
    bench = changed("vna-opensourceris", vna__address="unused", irs=section)
    assert examine(bench, only="irs")[-1].fault == "wrong port"


def test_an_unknown_driver_gets_a_suggestion(installed, tmp_path):
    with (
        running_emulators(small(), tmp_path) as (path, _),
        pytest.raises(ValueError, match="mean 'digit-board'"),
    ):
        run_on(load_bench(path).changed({"irs.model": "digitbord"}), tmp_path)
