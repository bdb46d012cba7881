"""The memory that `estimate_channel` takes for 10,000 patterns of a rough, coupled and drifting surface."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import process_time

import numpy as np
import pytest

from estimators import Measurement, Plan, Probe, estimate_channel
from estimators.probes import Weights
from sims.scene import complex_normal
from tests.estimators.rooms import BOARD, METER, rough_room
from tests.estimators.test_terms import coupled

PATTERNS, BATCH = 10_000, 500
BOUNCES = 16  # between the elements, after which the rest is far under the noise


def table(room):
    rng, one = np.random.default_rng(0), Weights(np.ones((1, 1), complex), np.ones((1, 1), complex))
    incident, gains = room.fields.tx_irs[:, 0], np.exp(0.05 * (1 + 1j) * np.linspace(0, 1, PATTERNS))
    for gain in gains.reshape(-1, BATCH):
        waves = patterns = room.system.random_reflections(BATCH, rng)
        for _ in range(BOUNCES):
            waves = patterns * (incident + waves @ room.scattering.T)
        heard = gain * (waves @ room.fields.irs_rx[0] + room.fields.static[0, 0])
        heard += complex_normal(BATCH, room.noise, rng)
        for pattern, value in zip(patterns, heard if room.system.coherent else abs(heard) ** 2, strict=True):
            yield Measurement(Probe(one, one, pattern), np.array([value]))


def fitted(coherent):
    room = coupled(rough_room(BOARD if coherent else METER, 400_000, elements=(1, 8), echo_db=10))
    measurements, start = list(table(room)), process_time()
    terms = estimate_channel(room.system, measurements, Plan()).terms
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return peak, process_time() - start, list(terms)


@pytest.mark.parametrize("coherent", [True, False], ids=["coherent", "powers"])
def test_10_000_patterns_fit_in_under_1_gb(coherent):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        peak, seconds, terms = pool.submit(fitted, coherent).result()
    print(f"\n{'coherent' if coherent else 'powers'}: at most {peak / 1e6:.0f} MB, {seconds:.0f} s; {terms}")
    assert {"element departures", "coupling"} <= set(terms)
    assert peak < 1e9
