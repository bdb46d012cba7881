"""Each effect of the physical model, measured through the drivers and set against its closed form."""

import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from drivers import irs, visa
from sims.devices.boards import make_board
from sims.devices.faults import FaultInjector, Faults
from sims.devices.spec import RadioSpec, SurfaceSpec
from sims.impairments import Impairments
from sims.scene import Grid, Ray, Scene, placed_scene
from tests.sims.radio_bench import CARRIER_HZ, PLAIN, RATE_HZ, attribute, running, tone, with_networks


def impaired(spec=PLAIN, **errors):
    return replace(spec, impairments=Impairments(**errors))


def opened(device):
    device.open()
    return closing(device)


def board(rig):
    return opened(irs.IrsBoard("irs", rig.addresses["irs0"], lines=rig.spec.irs.size, states=5))


def decibels(ratio):
    return 20 * np.log10(abs(ratio))


def degrees(ratio):
    return np.angle(ratio, deg=True)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def surface_bench(elements, **errors):
    """A VNA without noise, facing the surface."""
    surface = SurfaceSpec("irs-board", tuple(range(elements)), (elements, 1), phase_bits=2, has_off=True)
    one = Grid((1, 1))
    spec = replace(PLAIN, tx=one, rx=one, irs=Grid((elements, 1)), surface=surface, radios=(), vna="pna")
    return impaired(spec, **errors)


def vna(rig, bandwidth_hz=1e3, power_dbm=0, points=3):
    analyser = visa.Vna("vna", rig.addresses["vna"], model="pna", max_power_dbm=0)
    context = opened(analyser)
    analyser.configure(CARRIER_HZ - 50e6, CARRIER_HZ + 50e6, points, bandwidth_hz, power_dbm)
    return context


def test_antenna_noise_is_shared_by_the_chains_and_follows_the_rx_gain_alone():
    with running(replace(with_networks(PLAIN), antenna_noise=25.0, loss_db=40)) as rig:
        codes = np.array([[0, 0], [9, 9], [50, 82], [7, -1]])
        rig["rx"].steer(codes)
        rig["radio"].set_rx_gain(20)
        noise = np.hstack([rig.samples() for _ in range(40)])
        combiner = np.exp(2j * np.pi * codes / 128) * (codes >= 0) / 2
        assert np.cov(noise) == pytest.approx(2500 * combiner.T @ combiner.conj(), abs=50)


def test_fixtures_replace_the_scene():
    echo = Ray("tx-rx", 0.3j, (0.1, 0), (0.5, 0))
    with (
        running(replace(PLAIN, scene=Scene((*PLAIN.scene.rays, echo)), loss_db=20)) as rig,
        board(rig) as surface,
    ):
        surface.show(np.array([0, 1, 1, 4]))
        static = Scene((echo,)).fields(PLAIN.tx, PLAIN.rx, PLAIN.irs).static
        for fixture, channel in {
            "boresight": np.full((2, 2), 2),
            "surface": 1 + 2j + static,
            "terminated": np.zeros((2, 2)),
            "scene": rig.channel(np.array([1, 1j, 1j, 0])),
        }.items():
            rig.control.connect(fixture)
            assert rig.response() == pytest.approx(0.1 * channel, abs=2e-4)


def test_the_generator_and_the_supply_show_in_the_samples():
    with (
        running(replace(PLAIN, generator_hz=3e9, supply_volts=5.0), lo_hz=2.5e9) as rig,
        opened(visa.SignalGenerator("lo", rig.addresses["generator"], max_power_dbm=10)) as generator,
        opened(visa.PowerSupply("bias", rig.addresses["supply"], max_volts=6, max_current_a=1)) as supply,
        board(rig) as surface,
    ):
        surface.show(np.array([0, 1, 2, 3]))
        assert abs(rig.response()).max() < 2e-4
        generator.emit(3.3e9, 0)
        assert abs(rig.response()).max() < 2e-3
        generator.emit(3e9, 0)
        assert rig.response() == pytest.approx(rig.channel(), abs=2e-4)
        supply.power(5, 0.5)
        assert rig.response() == pytest.approx(rig.channel(1j ** np.arange(4)), abs=2e-4)
        assert all(rig.control.status()[key] for key in ("tx_on", "generator_on", "supply_on"))
        rig.control.set_faults(Faults(surface_unpowered=True))
        assert rig.response() == pytest.approx(rig.channel(), abs=2e-4)


def test_a_radio_off_frequency_hears_a_shifted_signal_or_none():
    with running(PLAIN) as rig:
        rig.send()
        lo = attribute(rig["radio"].address, "ad9361-phy", "frequency", "altvoltage0", True)
        lo.value = f"{CARRIER_HZ - RATE_HZ / 8:.0f}"
        assert abs(np.fft.fft(rig.samples()[0])).argmax() == 128
        lo.value = f"{CARRIER_HZ - RATE_HZ:.0f}"
        assert abs(rig.samples()).max() < 5


def test_the_reference_channel_shares_every_oscillator_error_and_ignores_the_gains():
    spec = replace(PLAIN, radios=(RadioSpec("radio", "pluto", (1,), (1,), reference_channel=0),))
    with running(impaired(spec, carrier_offset_hz=1500, phase_noise_deg=30, drift_deg=30)) as rig:
        rig.control.set_faults(Faults(unlocked_ppm=2))
        rig["radio"].set_tx_gain(-10)
        rig["radio"].set_rx_gain(8)
        rig.send(waveform=1536)
        for _ in range(3):
            signal, reference = rig.samples()
            assert abs(reference).mean() == pytest.approx(512, abs=0.2)
            assert np.mean(signal / reference) == pytest.approx(3 * 10**-0.1 * rig.channel()[0, 0], rel=1e-3)
            slope = np.polyfit(np.arange(1024) / RATE_HZ, np.unwrap(np.angle(reference)), 1)[0]
            assert slope / (2 * np.pi) == pytest.approx(1500 + 2e-6 * CARRIER_HZ, abs=1)


@pytest.mark.parametrize(("error", "lag_one"), [("drift_deg", 0), ("phase_noise_deg", -0.5)])
def test_drift_walks_and_phase_noise_does_not(error, lag_one):
    with running(impaired(**{error: 3})) as rig:
        rig.send()
        levels = np.array([rig.level()[0] for _ in range(400)])
        steps = degrees(levels[1:] / levels[:-1])
        assert rms(steps) == pytest.approx(3 * (2**0.5 if lag_one else 1), rel=0.15)
        assert np.corrcoef(steps[1:], steps[:-1])[0, 1] == pytest.approx(lag_one, abs=0.15)


def test_a_phase_jump_turns_all_chains_alike():
    with running(PLAIN) as rig:
        rig.control.set_faults(Faults(phase_jump=1))
        rig["radio"].open()
        rig.start()
        turn = rig.response() / rig.channel()
        assert turn == pytest.approx(np.full((2, 2), turn[0, 0] / abs(turn[0, 0])), abs=1e-3)
        assert abs(turn[0, 0] - 1) > 0.05
        assert rig.control.status()["faults"] == {"phase_jump": 1}


def test_element_errors_have_their_rms_and_come_from_the_hardware_seed():
    def errors(**seeds):
        spec = impaired(with_networks(PLAIN, 32), element_gain_db=1, element_phase_deg=20)
        with running(replace(spec, **seeds)) as rig:
            rig.control.connect("boresight")
            rig["tx"].steer(np.where(np.arange(64).reshape(32, 2), -1, 0))
            rig["radio"].set_rx_gain(15)
            rig.send()
            levels = []
            for antenna in range(32):
                rig["rx"].steer(np.where(np.arange(32)[:, None] == antenna, [0, 0], -1))
                levels.append(rig.level())
            return np.array(levels) / np.mean(levels)

    first = errors(seed=1)
    assert (decibels(first).std(), degrees(first).std()) == pytest.approx((1, 20), rel=0.25)
    assert errors(seed=2) == pytest.approx(first, abs=2e-3)
    assert abs(errors(hardware_seed=2) - first).mean() > 0.2


def test_chain_errors_scale_whole_rows_and_columns_of_a_digital_array():
    with running(impaired(chain_gain_db=1, chain_phase_deg=30)) as rig:
        errors = rig.response() / rig.channel()
        assert np.linalg.det(errors) == pytest.approx(0, abs=1e-3)
        assert min(abs(errors[0, 1] / errors[0, 0] - 1), abs(errors[1, 0] / errors[0, 0] - 1)) > 0.05


def shifter_table(**errors):
    with running(impaired(with_networks(PLAIN), **errors)) as rig:
        rig.control.connect("boresight")
        rig["tx"].steer(np.zeros((4, 2), np.int64))
        rig["radio"].set_tx_gain(-6)
        rig.send()
        table = []
        for code in range(128):
            rig["rx"].steer(np.array([[code, -1]] + [[-1, -1]] * 3))
            table.append(rig.level()[0])
        return np.array(table)


def test_a_coarse_shifter_ignores_its_low_bits():
    table = shifter_table(shifter_bits=2)
    assert table / table[0] == pytest.approx(np.repeat(1j ** np.arange(4), 32), abs=1e-3)


def test_shifter_errors_are_smooth_and_have_their_rms():
    errors = shifter_table(shifter_ripple_db=0.5, shifter_phase_deg=4) / np.exp(
        2j * np.pi * np.arange(128) / 128
    )
    errors /= errors.mean()
    assert (decibels(errors).std(), degrees(errors).std()) == pytest.approx((0.5, 4), rel=0.01)
    assert abs(np.diff(degrees(errors))).max() < 1


def test_receivers_add_an_image_and_dc_and_clip_early():
    with running(impaired(iq_gain_db=0.5, iq_phase_deg=3, dc_counts=20, clip_level=0.5)) as rig:
        rig.send(waveform=tone(8))
        lines = abs(np.fft.fft(rig.samples())) / 1024
        assert all(-50 < image < -20 for image in decibels(lines[:, -32] / lines[:, 32]))
        assert 3 < rms(lines[:, 0]) < 60
        assert np.delete(lines, [0, 32, -32], axis=1).max() < 0.5
        rig["radio"].set_rx_gain(30)
        counts = rig["radio"].receive()
        assert (counts.min(), counts.max()) == (-1024, 1023)


def test_the_surface_has_state_errors_element_errors_leakage_and_dead_elements():
    errors = {
        "state_gain_db": 1,
        "state_phase_deg": 10,
        "irs_element_gain_db": 1,
        "irs_element_phase_deg": 10,
    }
    spec = surface_bench(48, off_leakage_db=-30, dead_elements=3, **errors)
    with running(spec) as rig, board(rig) as surface, vna(rig) as analyser:
        rig.control.connect("surface")

        def s21(states):
            surface.show(states)
            return analyser.sweep()[1]

        rest = s21(np.full(48, 4))
        steps = np.array(
            [[s21(np.where(np.arange(48) == n, s, 4)) - rest for s in range(4)] for n in range(48)]
        )
    alive = steps[abs(steps).max(axis=1) > 1e-9]
    assert len(alive) == 45
    assert np.linalg.matrix_rank(alive, tol=1e-6) == 1
    of_elements = alive[:, 0] / alive[:, 0].mean()
    assert (decibels(of_elements).std(), degrees(of_elements).std()) == pytest.approx((1, 10), rel=0.3)
    assert 0.05 < rms(abs(alive[0] / alive[0, 0] / 1j ** np.arange(4) - 1)) < 0.6


def test_off_elements_leak_and_a_new_pattern_takes_time_to_settle():
    spec = surface_bench(4, off_leakage_db=-20, settling_ms=100)
    with running(spec) as rig, board(rig) as surface, vna(rig) as analyser:
        rig.control.connect("surface")
        began = time.monotonic()
        surface.show(np.full(4, 4))
        early = analyser.sweep()[1]
        least_left = np.exp(-(time.monotonic() - began) / 0.1)
        time.sleep(1)
        late = analyser.sweep()[1]
    assert abs(late) == pytest.approx(0.4, abs=1e-3)
    assert least_left - 1e-3 <= abs((early - late) / (4 - late)) < 1


def test_a_vna_sees_ray_delays_and_the_states_of_tiled_boards_across_its_sweep():
    surface = SurfaceSpec("opensourceris", tuple(range(511, -1, -1)), boards=2)
    scene = Scene(
        (*placed_scene((2, 1, 0), (1, -1, 0.3), CARRIER_HZ).rays, Ray("tx-rx", 9, (0, 0), (0, 0), None, 7e-8))
    )
    spec = replace(surface_bench(1), irs=Grid((32, 16)), surface=surface, scene=scene, loss_db=40)
    states = np.random.default_rng(0).integers(0, 2, 512)
    with running(spec) as rig, vna(rig, points=11) as analyser:
        for index, half in enumerate(np.split(states, 2)):
            with opened(irs.OpenSourceRis("irs", rig.addresses[f"irs{index}"])) as tile:
                tile.show(half)
        trace = analyser.sweep()
        assert rig.control.status()["tx_on"]
    coefficients = make_board(surface, 0, FaultInjector(Faults(), 0, "irs"), 0, lambda: True).coefficients
    for offset_hz, point in zip(np.linspace(-50e6, 50e6, 11), trace, strict=True):
        fields = scene.fields(spec.tx, spec.rx, spec.irs, offset_hz)
        reflection = coefficients(CARRIER_HZ + offset_hz)[states[::-1]]
        assert point == pytest.approx(0.01 * fields.effective(reflection)[0, 0], rel=1e-6)


def test_vna_noise_grows_with_bandwidth_and_falls_with_power():
    with running(replace(surface_bench(4), antenna_noise=1e-6)) as rig, vna(rig, 1e4, -10, 1601) as analyser:
        rig.control.connect("terminated")
        assert np.var(analyser.sweep()) == pytest.approx(1e-4, rel=0.1)


def test_the_analyser_reads_tx_chain_zero_once_it_is_cabled():
    with (
        running(replace(PLAIN, analyser=True)) as rig,
        opened(visa.SpectrumAnalyser("analyser", rig.addresses["analyser"])) as analyser,
    ):
        rig.send(waveform=tone(32, 1024))
        assert analyser.peak(CARRIER_HZ, RATE_HZ)[1] < -50
        rig.control.connect("analyser")
        frequency_hz, power_dbm = analyser.peak(CARRIER_HZ, RATE_HZ)
        assert frequency_hz == pytest.approx(CARRIER_HZ + RATE_HZ / 8, abs=1e4)
        assert power_dbm == pytest.approx(7 - 6, abs=3.5)
        rig["radio"].set_tx_gain(-20)
        assert analyser.peak(CARRIER_HZ, RATE_HZ)[1] == pytest.approx(power_dbm - 20, abs=0.3)


def test_turning_the_surface_is_moving_both_antennas_the_other_way():
    def placed(tx_deg, rx_deg):
        tx, rx = ((3 * np.cos(a), 3 * np.sin(a), 0.4) for a in np.deg2rad([tx_deg, rx_deg]))
        return placed_scene(tx, rx, CARRIER_HZ)

    with running(
        replace(PLAIN, tx=Grid((1, 1)), rx=Grid((1, 1)), radios=(RadioSpec("radio", "pluto", (0,), (0,)),))
    ) as rig:
        rig.control.set_scene(placed(50, -10))
        rig.control.turn(25)
        rig["radio"].set_tx_gain(-20)
        moved = placed(25, -35).fields(rig.spec.tx, rig.spec.rx, rig.spec.irs)
        assert rig.response() == pytest.approx(0.1 * moved.effective(np.ones(4)), abs=2e-4)
        seen = rig.control.scene().fields(rig.spec.tx, rig.spec.rx, rig.spec.irs)
        assert seen.cascaded() == pytest.approx(moved.cascaded())
        rig.control.turn(-60)
        assert [ray.hop for ray in rig.control.scene().rays] == ["irs-rx"]
