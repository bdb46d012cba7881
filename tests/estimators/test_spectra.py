import numpy as np
import pytest

from estimators import Plan, System
from estimators.spectra import angle_spectra
from sims.scene import Ray, Scene
from tests.estimators.soundings import line, plane
from tests.estimators.trials import LAB, sounded

SYSTEM = System(line(16), line(8), plane(16, 8, (0.5, 0.4)), 2, 2)
SCENE = Scene((Ray("tx-irs", 1, (0.3, 0), (0.1, 0.5)), Ray("irs-rx", 1, (0.6, -0.2), (-0.45, 0))))
PEAKS = {("tx", 0): 0.3, ("rx", 0): -0.45, ("irs", 0): 0.5, ("irs", 1): -0.7}


def peaks(spectra):
    return {(each.array, each.axis): each.cosines[each.power_db.argmax()] for each in spectra}


@pytest.mark.parametrize("method", ["refined", "adaptive"])
@pytest.mark.parametrize(("fine", "tolerance"), [(False, 0.1), (True, 0.03)])
def test_peaks_lie_at_the_paths(method, fine, tolerance):
    spectra = angle_spectra(SYSTEM, sounded(SYSTEM, Plan(method, (1, 1), 96), SCENE, 0.1).measurements, fine)
    assert peaks(spectra) == pytest.approx(PEAKS, abs=tolerance)
    assert all(each.power_db.max() == pytest.approx(0, abs=1) for each in spectra)


def test_one_pattern_shows_the_ends_and_nothing_of_the_surface():
    trial = sounded(SYSTEM, Plan("refined", (1, 1)), SCENE, 0.1)
    spectra = angle_spectra(SYSTEM, [each for each in trial.measurements if each.probe.stage == 1])
    assert peaks(spectra)["tx", 0] == pytest.approx(0.3, abs=0.05)
    assert all(np.ptp(each.power_db) < 1 for each in spectra if each.array == "irs")


def test_single_antennas_have_no_spectra_and_one_probe_has_none_at_all():
    measurements = sounded(LAB, Plan("adaptive", uses=32), SCENE, 0.1).measurements
    assert set(peaks(angle_spectra(LAB, measurements))) == {("irs", 0), ("irs", 1)}
    assert angle_spectra(LAB, measurements[:1]) == angle_spectra(LAB, []) == ()
