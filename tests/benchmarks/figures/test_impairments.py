"""What each impairment costs `paper-ula`, without and with its remedy."""

import numpy as np
import pytest

from tests.benchmarks.figures.test_benches import calibration_of, column, summaries
from tests.testbed.benches import changed

TRIALS = 12
NO_REFERENCES = {"training__reference_every": 10**6}  # but those at both ends, which take out a steady turn

# The impairment, then what differs without the remedy, then the remedy: a procedure, or settings.
CASES = {
    "none": ({}, None, {}),
    "elements, 1 dB and 20°": ({"element_gain_db": 1, "element_phase_deg": 20}, {}, "arrays"),
    "chains, 1 dB and 30°": ({"chain_gain_db": 1, "chain_phase_deg": 30}, {}, "arrays"),
    "3-bit shifters": ({"shifter_bits": 3}, {}, {"tx__network__phase_bits": 3, "rx__network__phase_bits": 3}),
    "shifter ripple, 1 dB and 5°": ({"shifter_ripple_db": 1, "shifter_phase_deg": 5}, {}, "arrays"),
    "carrier offset, 1 Hz": ({"carrier_offset_hz": 1}, None, {}),
    "drift, 1° a capture": ({"drift_deg": 1}, NO_REFERENCES, {}),
    "phase noise, 5°": ({"phase_noise_deg": 5}, {}, {"radio__model": "fmcomms5", "rx__reference_channel": 2}),
    "IQ imbalance, 0.5 dB and 3°; DC": ({"iq_gain_db": 0.5, "iq_phase_deg": 3, "dc_counts": 50}, None, {}),
    "clipping at a tenth of full scale": ({"clip_level": 0.1}, None, {}),
    "IRS states, 1 dB and 10°": ({"state_gain_db": 1, "state_phase_deg": 10}, {}, "surface"),
    "IRS elements, 1 dB and 10°": ({"irs_element_gain_db": 1, "irs_element_phase_deg": 10}, {}, "surface"),
    "leakage when off, -15 dB": ({"off_leakage_db": -15}, {}, "surface"),
    "3 dead elements": ({"dead_elements": 3}, {}, "surface"),
    "settling, 2 ms time constant": ({"settling_ms": 2}, {}, "surface"),
}
ROOMS = {
    "static path, 0 dB": ({"emulation__static": 0}, {"training__static_path": True}),
}


def median_nmse(bench, folder, **options):
    return np.median(column(summaries(bench, folder, TRIALS, **options), "nmse_db"))


@pytest.mark.parametrize("name", [*CASES, *ROOMS])
def test_the_remedy_helps(name, tmp_path):
    if name in ROOMS:
        bench, without, remedy = changed("paper-ula", **ROOMS[name][0]), {}, ROOMS[name][1]
    else:
        errors, without, remedy = CASES[name]
        bench = changed("paper-ula", emulation__impairments=errors)
    if isinstance(remedy, str):
        mended = median_nmse(bench, tmp_path, calibration=calibration_of(bench, tmp_path, [remedy]))
    else:
        mended = median_nmse(changed(bench, **remedy), tmp_path)
    raw = np.nan if without is None else median_nmse(changed(bench, **without), tmp_path)
    print(f"\n{name}: {raw:.1f} dB without, {mended:.1f} dB with")
    assert mended < -20
    assert without is None or mended < raw
