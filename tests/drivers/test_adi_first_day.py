"""Boards as they are found: out of the box, or as another program has left them."""

import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from drivers import DeviceError
from drivers.adi import AdiRadio, Phaser
from sims.devices import Emulator
from sims.devices.faults import Faults
from sims.devices.spec import BeamformerSpec, RadioSpec
from sims.impairments import Impairments
from sims.scene import Grid
from tests.sims.radio_bench import CARRIER_HZ, PLAIN, RATE_HZ, attribute, running, tone, with_networks

PLUTO = replace(PLAIN, radios=(RadioSpec("radio", "pluto", (0, 1), (0, 1)),))
PHASER = replace(
    PLAIN,
    carrier_hz=10.25e9,
    rx=Grid((8, 1)),
    radios=(RadioSpec("radio", "pluto", (1,), Phaser.RX_CHANNELS),),
    beamformers=(BeamformerSpec("rx", "rx", "cn0566", mirrored=True),),
)
BROADSIDE = np.zeros((8, 2), np.int64)


@pytest.fixture(scope="module")
def shared_phaser():
    with running(PHASER, lo_hz=2.2e9, mirrored=True) as rig:
        yield rig


@pytest.fixture
def phaser(shared_phaser):
    shared_phaser.control.set_faults(Faults())
    shared_phaser["rx"].open()
    return shared_phaser


def test_an_armed_tdd_engine_holds_other_programs_up_and_is_disarmed():
    import adi

    with Emulator(replace(PLUTO, faults=Faults(tdd_armed=True))) as emulator:
        address = emulator.addresses["radio"]
        other = adi.ad9361(address)
        for _ in range(2):  # as it is found, and then merely disabled
            with pytest.raises(TimeoutError):
                other.rx()
            other.rx_destroy_buffer()
            adi.tddn(address).enable = False
        with closing(AdiRadio("radio", address, model="pluto", rx_channels=[0])) as radio:
            radio.open()
            radio.tune(CARRIER_HZ, RATE_HZ, 512)
            assert radio.receive().shape == (1, 512, 2)
        assert attribute(address, "one-bit-adc-dac", "raw", "voltage0", True).value == "0"


def test_a_loopback_left_on_is_ended():
    import adi

    with running(PLUTO) as rig:
        adi.ad9361(rig["radio"].address).loopback = 1
        assert abs(rig.response()).max() < 1e-3
        rig.start()
        assert rig.response() == pytest.approx(rig.channel(), abs=2e-4)


@pytest.mark.parametrize(
    "radios",
    [
        PLUTO.radios,
        (RadioSpec("radio", "fmcomms5", (0,), (2,)),),
        (RadioSpec("radio", "pluto", tx_channels=(0,)), RadioSpec("hearer", "pluto", rx_channels=(0,))),
    ],
)
def test_a_tx_lo_left_a_few_hertz_off_is_written_again(radios):
    def turn_deg(rig):
        first, *_, last = (rig.level()[0] for _ in range(6))
        return abs(np.angle(last / first, deg=True))

    with running(replace(PLAIN, radios=radios)) as rig:
        rig.send()
        lo = attribute(rig["radio"].address, "ad9361-phy", "frequency", "altvoltage1", True)
        lo.value = f"{CARRIER_HZ + 5:.0f}"
        assert turn_deg(rig) > 10
        rig.start()
        assert turn_deg(rig) < 0.1


def after_boot(remedy, revision):
    """The chip and the channels of a Pluto, by the rules of its boot loader (`zynq-common.h`)."""
    env = {"mode": "1r1t"} | dict(re.findall(r"`fw_setenv (\w+) (\w+)`", remedy))
    chip = env["attr_val"] if env.get("attr_name") == "compatible" else "ad9363a"
    chip = "ad9363a" if chip == "ad9361" and revision != "C" else chip
    return chip, 2 if env["mode"] == "2r2t" and chip != "ad9364" else 1


def test_a_stock_pluto_tells_its_range_and_the_remedy_suits_its_boot_loader():
    with running(replace(PLUTO, faults=Faults(stock_pluto=True)), lo_hz=2.4e9) as rig:
        assert rig["radio"].tuning_range_hz == (325e6, 3.8e9)
        with pytest.raises(DeviceError, match=r"0\.325 to 3\.8 GHz, not to 5\.5 GHz") as both:
            rig.start()
        with closing(AdiRadio("radio", rig["radio"].address, model="pluto", rx_channels=[0])) as single:
            single.open()
            remedy = single.tuning_problem(CARRIER_HZ)[1]
    assert after_boot(both.value.cause, "C") == ("ad9361", 2)
    assert after_boot(remedy, "B") == after_boot(remedy, "C") == ("ad9364", 1)


def test_the_phasers_pll_is_written_after_it_has_power_and_seen_to_lock(phaser):
    address = phaser["rx"].address
    attribute(address, "one-bit-adc-dac", "raw", "voltage6", True).value = "0"
    attribute(address, "adf4159", "frequency", "altvoltage0", True).value = f"{12.45e9 / 4:.0f}"
    attribute(address, "one-bit-adc-dac", "raw", "voltage6", True).value = "1"
    assert int(attribute(address, "ad7291", "raw", "voltage7").value) < 20
    assert phaser["rx"].tune() == pytest.approx(1 + 12 * 1.95 / 2.2, abs=0.01)


def test_a_pll_that_does_not_lock_is_refused_before_its_lo_reaches_the_transmitter(phaser):
    phaser["rx"].steer(BROADSIDE)
    phaser.control.set_faults(Faults(pll_unlocked=True))
    phaser["rx"].open()
    with pytest.raises(DeviceError, match=r"does not lock at 12\.45 GHz"):
        phaser["rx"].steer(BROADSIDE)
    assert attribute(phaser["rx"].address, "one-bit-adc-dac", "raw", "voltage7", True).value == "0"


def test_an_lo_beyond_the_vco_is_refused_although_the_link_would_look_coherent(phaser):
    address = phaser["rx"].address
    with closing(Phaser("rx", address, lo_hz=13e9)) as board:
        board.open()
        with pytest.raises(DeviceError, match=r"10\.5 to 12\.7 GHz, not 13 GHz"):
            board.steer(BROADSIDE)
    with closing(Phaser("rx", address, lo_hz=13e9, any_lo=True)) as board:
        board.open()
        board.steer(BROADSIDE)
        phaser.send()
        assert phaser.level() == pytest.approx(phaser.level(), abs=2e-4)
        assert abs(phaser.level()).min() > 0.01


def test_leakage_passes_networks_that_are_off_and_gain_turns_the_phase_between_channels():
    errors = Impairments(isolation_db=20, gain_phase_deg=2)
    with running(replace(with_networks(PLAIN), impairments=errors)) as rig:
        for side in ("tx", "rx"):
            rig[side].steer(np.full((4, 2), -1))
        before = rig.response()
        assert abs(before) == pytest.approx(np.full((2, 2), 0.1), abs=2e-4)
        rig["radio"].set_rx_gain(10)
        rig["radio"].set_tx_gain(-3)
        turns = np.angle(rig.response() / before, deg=True)
        assert turns == pytest.approx(np.array([[0, -6], [20, 14]]), abs=0.2)


def test_bursts_and_lost_samples_have_their_size_and_a_lossy_turn_meets_few_captures():
    with running(replace(PLAIN, antenna_noise=25.0)) as rig:
        rig.control.set_faults(Faults(burst=1, burst_db=20, burst_us=1e6))
        assert np.var(rig.samples()) == pytest.approx(2500, rel=0.15)

        def jumps():
            samples = rig.samples()[0]
            return np.sum(abs(np.angle(samples[1:] / samples[:-1] * np.exp(-2j * np.pi * 37 / 256))) > 0.5)

        rig.send(waveform=tone(37))
        rig.control.set_faults(Faults(lost_samples=1))
        assert np.mean([jumps() for _ in range(20)]) == pytest.approx(0.9, abs=0.15)
        rig.control.set_faults(Faults(lost_per_turn=1))
        assert 0 < np.mean([jumps() for _ in range(200)]) < 0.1
