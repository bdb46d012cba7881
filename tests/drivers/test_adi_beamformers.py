from dataclasses import replace

import numpy as np
import pytest

from drivers import DeviceError, LimitError
from drivers.adi import Adar1000Network, Phaser
from sims.devices.faults import Faults
from sims.devices.spec import BeamformerSpec, RadioSpec
from sims.scene import Grid
from tests.sims.radio_bench import PLAIN, attribute, running, with_networks


def weights(codes, antennas_on_a_chain):
    return np.exp(2j * np.pi * codes / 128) * (codes >= 0) / np.sqrt(antennas_on_a_chain)


@pytest.fixture(scope="module")
def rig():
    with running(replace(with_networks(PLAIN, 8), loss_db=6)) as rig:
        yield rig


def steer_and_compare(rig, tx, rx):
    rig["tx"].steer(tx)
    rig["rx"].steer(rx)
    expected = 10 ** (-6 / 20) * weights(rx, 8).T @ rig.channel() @ weights(tx, 8)
    assert rig.response() == pytest.approx(expected, abs=2e-4)


def test_any_sequence_of_codes_gives_its_weights(rig):
    rng = np.random.default_rng(0)
    codes = rng.permutation(128).reshape(4, 2, 8, 2)
    for tx, rx in [*codes, *rng.choice([-1, 0, 127], (6, 2, 8, 2))]:
        steer_and_compare(rig, tx, rx)


def test_only_changed_phases_are_sent_and_only_their_chips_latched(rig):
    codes = np.zeros((8, 2), np.int64)
    rig["tx"].steer(codes)
    rig["rx"].steer(codes)
    rig.send()
    before = rig.level()
    unlatched = attribute(rig["rx"].address, "CHIP0_0", "phase", "voltage0")
    unlatched.value = "90"
    codes[7, 1] = 64
    rig["rx"].steer(codes)
    after = rig.level()
    assert unlatched.value == "90.000000"
    assert after[0] == pytest.approx(before[0], abs=2e-4)
    assert abs(after[1] - before[1]) > 0.01

    rig["rx"].open()
    steer_and_compare(rig, np.zeros((8, 2), np.int64), codes)


def test_a_steer_that_was_cut_short_is_made_good_after_reopening(rig):
    tx, rx = np.random.default_rng(1).integers(0, 128, (2, 8, 2))
    rig.control.set_faults(Faults(iiod_drop=1))
    with pytest.raises(DeviceError, match="steering"):
        rig["tx"].steer(tx)
    rig.control.set_faults(Faults())
    rig["tx"].open()
    steer_and_compare(rig, tx, rx)


def test_make_safe_closes_the_tx_network_until_the_next_steer(rig):
    codes = np.full((8, 2), 5)
    steer_and_compare(rig, codes, codes)
    rig["tx"].make_safe()
    assert abs(rig.response()).max() < 2e-4
    steer_and_compare(rig, codes, codes)


def test_outside_amplifiers_keep_their_bias(rig):
    bias = attribute(rig["tx"].address, "CHIP0_0", "pa_bias_on", "voltage0", True)
    bias.value = "57"
    rig["tx"].open()
    rig["tx"].steer(np.zeros((8, 2), np.int64))
    assert bias.value == "57"


def test_a_missing_chip_is_named_with_those_that_are_there(rig):
    for network in (
        Adar1000Network("rx", rig["rx"].address, side="rx", shifters=[(0, 0, "BEAM9", 0)]),
        Phaser("rx", rig["rx"].address, lo_hz=12e9),
    ):
        with pytest.raises(DeviceError, match=r"(?i)chip0_0") as error:
            network.open()
        assert error.value.problem == "wrong device"


@pytest.mark.parametrize("code", [128, -2, 1.5])
def test_bad_codes_are_refused(rig, code):
    with pytest.raises(LimitError):
        rig["rx"].steer(np.full((8, 2), code))


@pytest.mark.parametrize(
    "shifters", [[], [(0, 0, "A", 4)], [(0, 0, "A", 0), (0, 1, "a", 0)], [(0, 0, "A", 0), (0, 0, "A", 1)]]
)
def test_bad_maps_are_refused(shifters):
    with pytest.raises(ValueError, match=r"^rx: "):
        Adar1000Network("rx", "ip:127.0.0.1:1", side="rx", shifters=shifters)


@pytest.mark.parametrize(("board_mirrors", "radio_undoes"), [(False, False), (True, True), (True, False)])
def test_the_phaser_is_two_subarrays_behind_its_own_lo(board_mirrors, radio_undoes):
    spec = replace(
        PLAIN,
        carrier_hz=10.25e9,
        rx=Grid((8, 1)),
        radios=(RadioSpec("radio", "pluto", (1,), Phaser.RX_CHANNELS),),
        beamformers=(BeamformerSpec("rx", "rx", "cn0566", mirrored=board_mirrors),),
    )
    with running(spec, lo_hz=2.2e9, mirrored=radio_undoes) as rig:
        codes = np.full((8, 2), -1)
        codes[:4, 0], codes[4:, 1] = (3, 40, -1, 99), (70, 8, 127, 21)
        rig["rx"].steer(codes)
        rig.send(waveform=600 + 800j)
        through = weights(codes, 4).T @ rig.channel()[:, 0]
        seen = through if board_mirrors == radio_undoes else through.conj()
        assert rig.level() == pytest.approx(seen * (0.6 + 0.8j), abs=2e-4)

        rig["rx"].make_safe()
        assert abs(rig.level()).max() < 2e-4
