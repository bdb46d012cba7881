"""Tiles that come back under each other's port names."""

import pytest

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
