"""The figures of whole runs through the drivers, on seeds that nothing was tuned on."""

import numpy as np
import pytest

from calibration import format_calibration
from testbed.bench.catalogue import BUILT_IN
from testbed.bench.loading import load_bench
from testbed.experiments.calibration import calibrate
from testbed.files.scenes import read_scene
from tests.testbed.benches import changed, run_on

FIRST_SEED = 7000


def summaries(bench, folder, count, **options):
    return [run_on(bench, folder, seed=FIRST_SEED + index, **options).summary for index in range(count)]


def column(results, key):
    """A run that refused to give an estimate counts as 0 dB."""
    return np.array([each[key] or 0.0 for each in results])


def calibration_of(bench, folder, procedures=None):
    path = folder / "calibration.json"
    path.write_text(format_calibration(calibrate(bench, procedures, seed=FIRST_SEED - 1)))
    return path


@pytest.mark.parametrize(("name", "count"), [("paper-ula", 100), ("paper-upa", 40)])
def test_the_drivers_cost_under_2_db(name, count, tmp_path):
    driven, direct = (summaries(load_bench(name), tmp_path, count, direct=flag) for flag in (False, True))
    costs = {}
    for method, pick in (
        ("refined", lambda each: each),
        ("paper", lambda each: each["other_methods"]["paper"]),
    ):
        through, alone = (
            np.median([pick(each)["nmse_db"] for each in results]) for results in (driven, direct)
        )
        print(f"\n{name}, {method}: median {through:.1f} dB through the drivers, {alone:.1f} dB directly")
        costs[method] = through - alone
    assert max(costs.values()) <= 2, costs


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_built_in_bench_validates_and_reaches_the_ideal_gain(name, tmp_path):
    bench = load_bench(name)
    calibration = calibration_of(bench, tmp_path) if bench.bench.calibration.required else None
    results = summaries(bench, tmp_path, 20, calibration=calibration)
    validation, gain = column(results, "validation_nmse_db"), column(results, "beamforming_gain_db")
    short = column(results, "ideal_gain_db") - gain
    print(
        f"\n{name}: NMSE {np.median(column(results, 'nmse_db')):.1f} dB, "
        f"validation {np.median(validation):.1f} (worst {validation.max():.1f}), gain {np.median(gain):.1f}, "
        f"off the ideal by {np.median(short):.2f} (worst {np.abs(short).max():.2f})"
    )
    assert validation.max() <= -15
    assert np.abs(short).max() <= 1
    if not bench.bench.is_coherent:
        assert column(results, "channel_uses").max() <= 96


def test_calibration_restores_the_impaired_bench(tmp_path):
    impaired = load_bench("paper-ula-impaired")
    ideal, raw, mended = (
        np.median(column(summaries(bench, tmp_path, 40, **options), "nmse_db"))
        for bench, options in (
            (load_bench("paper-ula"), {}),
            (impaired, {"use_calibration": False}),
            (impaired, {"calibration": calibration_of(impaired, tmp_path)}),
        )
    )
    print(f"\nmedian NMSE: unimpaired {ideal:.1f} dB, impaired {raw:.1f} dB, calibrated {mended:.1f} dB")
    assert mended <= min(raw - 15, ideal + 5)


def test_the_paper_bench_completes_on_the_factory_scenes(outside_data, tmp_path):
    bench = changed("paper-upa", training__paths=None)
    files = sorted((outside_data / "factory-scenes").glob("*.csv"))
    results = [run_on(bench, tmp_path, scene=read_scene(file)).summary for file in files]
    for method, values in (
        ("refined", column(results, "nmse_db")),
        ("paper", column([each["other_methods"]["paper"] for each in results], "nmse_db")),
    ):
        mean = 10 * np.log10(np.mean(10 ** (values / 10)))
        print(
            f"\nfactory, {method}: median {np.median(values):.1f} dB, "
            f"mean {mean:.1f}, above -10 dB {np.mean(values > -10):.0%}"
        )
    print(f"uses: {sorted({each['channel_uses'] for each in results})}")
    assert {each["status"] for each in results} == {"complete"}
