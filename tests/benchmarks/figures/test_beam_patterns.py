"""Where steered beams peak on the emulated `vna-opensourceris`, with its echoes."""

import csv

import numpy as np
import pytest

from testbed.campaign import load_campaign, run_campaign
from testbed.campaign.readings import peak_of
from tests.benchmarks.figures.test_benches import FIRST_SEED
from tests.testbed.campaign.test_held import VNA, column, steered_for_turns

AZIMUTHS = (-48, -37, -26, -14, -3, 8, 19, 31, 42, 53)
TURNS = (-31, -23, -14, -8, 1, 7, 16, 22, 29, 37)
CASES = {
    "receiver": ("-60 to 66 step 3", AZIMUTHS, "".join(f"\n[[patterns]]\nto = [{a}, -2]" for a in AZIMUTHS)),
    "surface": ("-40 to 44 step 2", TURNS, steered_for_turns(TURNS)),
}


@pytest.mark.parametrize("moves", CASES)
def test_a_beam_peaks_within_2_degrees_of_where_it_was_steered(moves, tmp_path):
    positions, steered, patterns = CASES[moves]
    top = f'bench = "{VNA}"\nmoves = "{moves}"\nseed = {FIRST_SEED}'
    (file := tmp_path / "beams.toml").write_text(f'{top}\n[sweep]\nposition = "{positions}"{patterns}')
    result = run_campaign(load_campaign(file))
    with result.readings.open(encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.DictReader(stream))
    beams = [rows[index :: len(steered)] for index in range(len(steered))]
    switched = np.abs(np.subtract([peak["peak_deg"] for peak in result.peaks], steered))
    total = np.abs(
        np.subtract([peak_of(column(b, "position"), column(b, "total_db")) for b in beams], steered)
    )
    for name, errors in (("switched part", switched), ("total", total)):
        print(f"\n{moves} moves, {name}: median {np.median(errors):.2f}°, worst {errors.max():.2f}°")
    assert switched.max() <= 2
