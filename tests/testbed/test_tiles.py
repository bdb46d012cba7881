"""Tiles that come back under each other's port names."""

import pytest

from drivers import DeviceError
from testbed.engine.open_bench import OpenBench
from testbed.engine.starting import bench_header
from testbed.events import ignore
from tests.testbed.benches import changed, run_on


def two_tiles(model="opensourceris", **faults):
    board = {"irs__elements": [8, 4], "irs__spacing": 0.5} if model == "irs-board" else {}
    return changed(
        "vna-opensourceris",
        irs__model=model,
        irs__address=["emulated"] * 2,
        irs__tiles=[2, 1],
        emulation__faults=faults,
        **board,
    )


@pytest.mark.parametrize("model", ["opensourceris", "irs-board"])
def test_a_swap_of_two_tiles_is_named(tmp_path, model):
    summary = run_on(two_tiles(model, tiles_swap_after=70), tmp_path).summary
    assert summary["status"] == "failed"
    assert "another device answers here" in summary["error"]
    assert "/dev/serial/by-id" in summary["error"]


def test_look_alikes_are_warned_of_and_may_not_reconnect_together(tmp_path):
    summary = run_on(two_tiles(tiles_swap_after=70, equal_serials=True), tmp_path).summary
    assert summary["status"] == "failed"
    assert "irs0 and irs1 reconnected together" in summary["error"]
    assert sum("equal serial numbers" in text for text in summary["warnings"]) == 1


def test_a_swap_between_two_connections_of_one_piece_of_work_is_named():
    tiles = two_tiles()
    with OpenBench(bench_header(tiles, 0), ignore, None) as bench:
        at = bench.locate(tiles, 0).addresses
        bench.connect()
        bench.disconnect()
        at["irs0"], at["irs1"] = at["irs1"], at["irs0"]
        with pytest.raises(DeviceError, match="ports may have swapped"):
            bench.connect()
