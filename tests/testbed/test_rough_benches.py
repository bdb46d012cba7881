"""Rough scenes on each kind of link, and the score of a run on them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from estimators import Channel, Estimate
from estimators.channel import Coupling
from sims.coupling import dipole_scattering
from sims.scene import complex_normal
from testbed.bench.loading import BenchFile
from testbed.capture.reader import read_capture
from testbed.engine.starting import RunRequest, bench_header
from testbed.errors import InputError
from testbed.experiments.runs import measure_patterns
from testbed.files.scenes import format_scene
from testbed.results.analysis import unestimated
from testbed.results.truth import embedded_scene, scene_fields, truth_of
from testbed.rig.emulation import scene_of
from testbed.signals.records import Kind
from tests.testbed.benches import changed, run_on, small

SURFACE = """
carrier = "5.5 GHz"
[irs]
model = "irs-board"
address = "emulated"
elements = [4, 3]
[emulation]
pnr = "40 dB"
"""
RADIO = BenchFile(SURFACE + '[radio]\nmodel = "pluto"\naddress = "emulated"', "radio.toml")
VNA = BenchFile(SURFACE + '[vna]\nmodel = "pna"\naddress = "emulated"', "vna.toml")
LINKS = {"radio": (RADIO, False), "vna": (VNA, False), "direct": (RADIO, True)}
ROUGH = {"emulation__coupling": 1.0, "emulation__diffuse": 0, "emulation__element_pattern": 1}
PATTERNS = np.random.default_rng(0).integers(2, size=(16, 12))


def solver_matrix():
    """Twelve elements and three antennas, whose waves are as weak as a solver's."""
    matrix = 1e-3 * complex_normal((15, 15), 1, np.random.default_rng(1))
    matrix[12:, 12:] *= 1e-3
    matrix[:12, :12] = dipole_scattering((4, 3), (0.5, 0.5), 1.0)
    return matrix


def measured(bench, direct, folder, patterns=PATTERNS):
    measure_patterns(RunRequest(bench, folder / "run.h5", direct=direct), patterns)
    capture = read_capture(folder / "run.h5")
    rows = unestimated(capture).measurements[Kind.TRAINING]
    return capture.header, np.array([row.observation[0] for row in rows])


def by_ports(matrix, patterns, tx, rx):
    count = patterns.shape[1]
    inner = [
        np.linalg.solve(np.diag(1 / each) - matrix[:count, :count], matrix[:count, tx]) for each in patterns
    ]
    return matrix[rx, tx] + np.array(inner) @ matrix[rx, :count]


def misfit_db(found, wanted):
    """After the best complex factor, and against what varies."""
    left = found * np.vdot(found, wanted) / np.vdot(found, found) - wanted
    return 10 * np.log10(np.mean(abs(left) ** 2) / wanted.var())


@pytest.mark.parametrize("link", LINKS)
def test_each_link_measures_the_rough_scene_that_its_capture_holds(link, tmp_path):
    bench, direct = LINKS[link]
    header, found = measured(changed(bench, **ROUGH), direct, tmp_path)
    fields = scene_fields(header.bench.bench, embedded_scene(header))
    whole, uncoupled = (
        np.array([each.effective(1 - 2 * pattern)[0, 0] for pattern in PATTERNS])
        for each in (fields, replace(fields, coupling=None))
    )
    assert misfit_db(found, whole) < -35 < -15 < misfit_db(found, uncoupled)


@pytest.mark.parametrize(("link", "suffix"), [("radio", "npz"), ("vna", "mat"), ("direct", "s15p")])
def test_a_scattering_matrix_from_a_file_is_measured_and_outlives_the_file(link, suffix, tmp_path):
    matrix, path = solver_matrix(), tmp_path / f"surface.{suffix}"
    if suffix == "s15p":
        rows = ("  ".join(f"{each.real} {each.imag}" for each in row) for row in matrix)
        path.write_text("# GHz S RI R 50\n5.5 " + "\n".join(rows) + "\n", encoding="utf-8")
    else:
        savemat(path, {"solved": {"S": matrix}}) if suffix == "mat" else np.savez(
            path, S=matrix, shape=(4, 3)
        )
    bench, direct = LINKS[link]
    bench = changed(bench, emulation__scattering=str(path), emulation__scattering_antennas=[2, 0])
    header, found = measured(changed(bench, emulation__static=-200 if direct else None), direct, tmp_path)
    path.unlink()
    assert misfit_db(found, by_ports(matrix, 1 - 2 * PATTERNS, 14, 12)) < -35
    fields = truth_of(header).fields
    assert found == pytest.approx([fields.effective(1 - 2 * each)[0, 0] for each in PATTERNS], abs=0.05)


def test_the_method_of_moments_surface_answers_as_its_own_formula_says(outside_data, tmp_path):
    path, patterns = (
        outside_data / "coupled-dipoles" / "dense.npz",
        np.random.default_rng(2).integers(2, size=(8, 256)),
    )
    loss_db = 20 * np.log10(0.9)
    surface = {
        "irs__elements": [16, 16],
        "irs__spacing": [0.37, 0.24],
        "irs__states": [[loss_db, 90], [loss_db, -90]],
    }
    _, found = measured(changed(RADIO, emulation__scattering=str(path), **surface), True, tmp_path, patterns)
    assert misfit_db(found, by_ports(np.load(path)["S"], 0.9j * (1 - 2 * patterns), 256, 257)) < -45


@pytest.mark.parametrize(
    ("arrays", "changes", "message"),
    [
        ({"S": solver_matrix()[:13, :13]}, {}, "it has 13 ports"),
        ({"S": 50 * solver_matrix()}, {}, "give out more than they take in"),
        ({"S": solver_matrix() * np.nan}, {}, "NaN"),
        ({"S": np.eye(15) / 2}, {}, "nothing passes"),
        ({"Z": solver_matrix(), "Y": solver_matrix()}, {}, "one square matrix named S"),
        ({"S": solver_matrix(), "shape": (3, 4)}, {}, r"needs irs.elements = \[3, 4\]"),
        ({"S": solver_matrix(), "spacing": (0.37, 0.24)}, {}, r"needs irs.spacing = \[0.37, 0.24\]"),
        ({"S": np.full((40, 40), 0.01)}, {}, "of a larger surface"),
        ({"S": solver_matrix()}, {"emulation__scattering_antennas": [1, 1]}, "2 different ones"),
        ({"S": solver_matrix()}, {"emulation__coupling": 0.5}, "so remove coupling"),
    ],
)
def test_a_matrix_that_does_not_suit_the_bench_is_refused(arrays, changes, message, tmp_path):
    np.savez(tmp_path / "s.npz", **arrays)
    with pytest.raises(InputError, match=message):
        scene_of(changed(RADIO, emulation__scattering=str(tmp_path / "s.npz"), **changes), 0)


def emulated_truth(bench):
    return truth_of(replace(bench_header(bench, 0), scene=format_scene(scene_of(bench, 0))))


def test_on_a_coupled_surface_only_the_whole_model_scores_well_and_the_ideal_gain_is_the_best_patterns():
    truth = emulated_truth(changed(RADIO, **ROUGH))
    fields, linear = truth.fields, truth.channel
    incident, one = fields.tx_irs[:, 0], np.ones((1, 1))
    uncoupled = (incident * fields.irs_rx[0])[:, None]
    whole = Channel(
        one, one, uncoupled, None, Coupling(fields.coupling * incident / incident[:, None], uncoupled, 0)
    )
    assert truth.nmse_db(Estimate("any", whole, (), (0, 0), 0)) < -100
    assert -15 < truth.nmse_db(Estimate("any", linear, (), (0, 0), 0)) < 0

    every = 1 - 2 * (np.arange(4096)[:, None] >> np.arange(12) & 1)
    powers = np.array([abs(fields.effective(each)[0, 0]) ** 2 for each in every])
    best_db = 10 * np.log10(powers.max() / powers.mean())
    assert truth.ideal_gain_db(truth.frontend.system) == pytest.approx(best_db, abs=0.7)


def test_without_a_calibration_the_truth_is_the_channel_as_built(tmp_path):
    errors = {
        "irs_element_phase_deg": 20.0,
        "element_phase_deg": 30.0,
        "chain_gain_db": 2.0,
        "dead_elements": 2,
    }
    subarrays = {
        "rx__antennas": 4,
        "rx__network__layout": "subarray",
        "irs__elements": 8,
        "emulation__pnr": 45,
    }
    bench = small(
        emulation__impairments=errors,
        training__method="ls",
        training__uses=None,
        training__static_path=True,
        **subarrays,
    )
    analysis = run_on(bench, tmp_path).analysis
    assert truth_of(analysis.header).nmse_db(analysis.estimate) < -30
    ideal = emulated_truth(changed(bench, emulation__impairments=None))
    assert ideal.nmse_db(analysis.estimate) > -10
