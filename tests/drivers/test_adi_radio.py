import os
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from drivers import DeviceError, LimitError
from drivers.adi import AdiRadio, libiio_problem
from sims.devices.faults import Faults
from sims.devices.spec import RadioSpec
from sims.scene import Grid
from tests.sims.radio_bench import CARRIER_HZ, PLAIN, RATE_HZ, attribute, running, tone, with_networks

FMCOMMS5 = replace(
    PLAIN,
    tx=Grid((4, 1)),
    rx=Grid((4, 1)),
    radios=(RadioSpec("radio", "fmcomms5", (0, 1, 2, 3), (0, 1, 2, 3)),),
)


@pytest.fixture(scope="module")
def shared():
    with running(PLAIN, timeout_s=1.0, max_tx_gain_db=0) as rig:
        yield rig


@pytest.fixture
def rig(shared):
    shared.control.set_faults(Faults())
    shared.control.connect("scene")
    shared["radio"].open()
    shared.start()
    return shared


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)


def test_counts_are_the_channel_times_both_gains(rig):
    rig["radio"].set_tx_gain(-12.25)
    rig["radio"].set_rx_gain(9)
    assert rig.response() == pytest.approx(10 ** (-3.25 / 20) * rig.channel(), abs=2e-4)
    assert rig["radio"].identity()["serial"].startswith("EMU")


def test_every_capture_is_taken_after_the_call(rig):
    rig.send()
    for fixture, heard in [("scene", True), ("terminated", False)] * 4:
        rig.control.connect(fixture)
        assert (abs(rig.samples()).min() > 100) if heard else (abs(rig.samples()).max() < 5)


def test_rows_follow_the_order_of_the_channels():
    with running(replace(PLAIN, radios=(RadioSpec("radio", "pluto", (1, 0), (1, 0)),))) as rig:
        assert rig.response() == pytest.approx(rig.channel(), abs=2e-4)


def test_a_pluto_left_decimating_by_another_program_is_put_right():
    import adi

    with running(replace(PLAIN, radios=(RadioSpec("radio", "pluto", (0,), (0,)),))) as rig:
        rig.send(waveform=tone(2))
        adi.Pluto(rig["radio"].address).rx_dec8_filter_en = True
        assert abs(np.fft.fft(rig.samples()[0])).argmax() == 64
        rig.start()
        assert abs(np.fft.fft(rig.samples()[0])).argmax() == 8


def test_a_new_capture_length_and_any_rate_take_effect(rig):
    for rate, samples in ((521e3, 64), (61.44e6, 4096), (3e6, 1000)):
        rig["radio"].tune(CARRIER_HZ, rate, samples)
        assert rig["radio"].receive().shape == (2, samples, 2)
        assert (
            attribute(rig["radio"].address, "ad9361-phy", "sampling_frequency", "voltage0").value
            == f"{rate:.0f}"
        )


@pytest.mark.parametrize("lo_hz", [70e6, 2.4e9, 6e9])
def test_the_stated_gains_are_taken_in_every_band(rig, lo_hz):
    rig["radio"].tune(lo_hz, RATE_HZ, 64)
    for gain_db in AdiRadio.RX_GAIN_DB:
        rig["radio"].set_rx_gain(gain_db)
        shown = attribute(rig["radio"].address, "ad9361-phy", "hardwaregain", "voltage1").value
        assert shown == f"{gain_db:.6f} dB"


def test_reconnecting_and_tuning_again_keep_the_phase_between_chips():
    with running(FMCOMMS5) as rig:
        before = rig.response()
        assert before[:2, :2] == pytest.approx(rig.channel()[:2, :2], abs=2e-4)
        assert abs(before) == pytest.approx(abs(rig.channel()), abs=2e-4)
        rig["radio"].make_safe()
        rig["radio"].open()
        rig.start()
        assert rig.response() == pytest.approx(before, abs=3e-4)

        rig.start(CARRIER_HZ + 1e6)
        rig.start()
        turned = rig.response() / before
        assert turned[0, 0] == pytest.approx(1, abs=1e-3)
        assert min(abs(turned[2, 0] - 1), abs(turned[0, 2] - 1)) > 0.05


def test_the_chips_of_an_fmcomms5_sample_together():
    def skew(rig):
        lines = np.fft.fft(rig.samples())[:, [4 * 40, -4 * 40]]
        slopes = lines[:, 0] / lines[:, 1]
        return abs(np.angle(slopes[2] / slopes[0]))

    with running(FMCOMMS5) as rig:
        rig.send(waveform=tone(40, 500) + tone(-40, 500))
        assert skew(rig) < 2e-3
        attribute(rig["radio"].address, "ad9361-phy-B", "sampling_frequency", "voltage0").value = "2000000"
        assert skew(rig) > 0.02


def test_separate_radios_differ_by_a_phase_and_a_fraction_of_a_sample():
    radios = (
        RadioSpec("sender", "pluto", tx_channels=(0, 1)),
        RadioSpec("hearer", "pluto", rx_channels=(0, 1)),
    )
    with running(replace(PLAIN, radios=radios)) as rig:
        turn = rig.response() / rig.channel()
        assert turn == pytest.approx(np.full((2, 2), turn[0, 0] / abs(turn[0, 0])), abs=1e-3)
        assert abs(turn[0, 0] - 1) > 0.05
        rig.send(waveform=tone(64, 500) + tone(0, 500))
        quarter_turns = np.angle(np.fft.fft(rig.samples()[0])[256] / (turn[0, 0] * rig.channel()[0, 0])) / (
            np.pi / 2
        )
        assert 0.01 < quarter_turns % 1 < 0.99


def test_make_safe_silences_a_waveform_that_a_killed_process_left(rig):
    killed = python(
        "import os, numpy, drivers.adi\n"
        f"radio = drivers.adi.AdiRadio('r', '{rig['radio'].address}', model='ad9361', tx_channels=[1])\n"
        "radio.open(); radio.set_tx_gain(0); radio.transmit(numpy.full((1, 64), 900j)); os._exit(9)"
    )
    assert killed.returncode == 9
    assert abs(rig.samples()).min() > 100
    with closing(AdiRadio("off", rig["radio"].address, model="ad9361", rx_channels=[0])) as other:
        other.open()
        other.make_safe()
    assert not rig.control.status()["tx_on"]
    assert abs(rig.samples()).max() < 5


def test_make_safe_stops_the_tones_of_both_chips_and_transmit_works_after_it():
    import adi

    with running(FMCOMMS5) as rig:
        rig.send()
        level = rig.level()
        adi.FMComms5(rig["radio"].address).dds_single_tone(250_000, 0.5, channel=3)
        rig["radio"].close()
        assert rig.control.status()["tx_on"]
        rig["radio"].make_safe()
        assert not rig.control.status()["tx_on"]
        rig["radio"].set_tx_gain(0)
        rig.send()
        assert rig.level() == pytest.approx(level, abs=2e-4)
        rig["radio"].close()
        assert not rig.control.status()["tx_on"]


def test_a_short_buffer_is_an_error_and_the_next_is_whole(rig):
    rig.control.set_faults(Faults(short_buffer=1))
    with pytest.raises(DeviceError, match="512 of 1024 samples"):
        rig["radio"].receive()
    rig.control.set_faults(Faults())
    assert rig["radio"].receive().shape == (2, 1024, 2)


@pytest.mark.parametrize("fault", [Faults(iiod_drop=1), Faults(iiod_stall=1, late_s=30)])
@pytest.mark.parametrize("call", [AdiRadio.receive, lambda radio: radio.set_tx_gain(-3)])
def test_a_failed_connection_is_not_used_again_and_reopens_clean(rig, fault, call):
    rig.send()
    rig.control.set_faults(fault)
    with pytest.raises(DeviceError, match=r"radio \(ip:127.0.0.1:\d+\): no reply") as held:
        call(rig["radio"])
    rig.control.set_faults(Faults())
    with pytest.raises(DeviceError, match="not connected"):
        rig["radio"].receive()
    rig["radio"].close()
    rig["radio"].open()
    rig.start()
    assert rig.response() == pytest.approx(rig.channel(), abs=2e-4)
    assert held.value.problem == "no reply"


def test_make_safe_reconnects_if_it_must(rig):
    rig.send()
    rig.control.set_faults(Faults(iiod_drop=1))
    with pytest.raises(DeviceError):
        rig["radio"].receive()
    rig.control.set_faults(Faults())
    rig["radio"].make_safe()
    assert not rig.control.status()["tx_on"]


def test_a_process_that_fails_with_open_buffers_does_not_crash(rig):
    rig.control.set_faults(Faults(short_buffer=1))
    failed = python(
        "import numpy, drivers.adi\n"
        f"radio = drivers.adi.AdiRadio('r', '{rig['radio'].address}', model='ad9361', tx_channels=[0], "
        "rx_channels=[0])\n"
        "radio.open(); radio.transmit(numpy.full((1, 64), 900j)); radio.receive()"
    )
    assert (failed.returncode, "short buffer" in failed.stderr) == (1, True)
    assert not rig.control.status()["tx_on"]


def test_a_one_channel_pluto_works_on_that_channel_and_names_the_remedy_for_the_other():
    spec = replace(
        PLAIN, radios=(RadioSpec("radio", "pluto", (0,), (0,)),), faults=Faults(one_channel_pluto=True)
    )
    with running(spec) as rig:
        assert rig.response() == pytest.approx(rig.channel()[:1, :1], abs=2e-4)
        with pytest.raises(DeviceError, match="2r2t") as error:
            AdiRadio("radio", rig["radio"].address, model="pluto", rx_channels=(0, 1)).open()
        assert error.value.problem == "missing channel"


def test_wrong_and_dead_addresses_are_told_apart():
    with running(with_networks(PLAIN)) as rig:
        for address, model in ((rig.addresses["tx"], "pluto"), (rig.addresses["radio"], "fmcomms5")):
            with pytest.raises(DeviceError, match=f"no {model}") as error:
                AdiRadio("radio", address, model=model).open()
            assert error.value.problem == "wrong device"
    with pytest.raises(DeviceError) as error:
        rig["radio"].open()
    assert error.value.problem == "unreachable"


@pytest.mark.parametrize(
    "call",
    [
        lambda radio: radio.set_tx_gain(-9.9),
        lambda radio: radio.set_tx_gain(float("nan")),
        lambda radio: radio.set_rx_gain(63),
        lambda radio: radio.tune(10e9, 2e6, 1024),
        lambda radio: radio.tune(2e9, 1e5, 1024),
        lambda radio: radio.transmit(np.full((1, 8), 2048j)),
        lambda radio: radio.transmit(np.full((1, 8), complex("nan"))),
    ],
)
def test_limits_are_checked_before_anything_is_sent(call):
    with pytest.raises(LimitError):
        call(AdiRadio("radio", "ip:127.0.0.1:1", model="pluto", tx_channels=[0], max_tx_gain_db=-10))


def test_rounding_never_takes_the_gain_past_the_limit(rig):
    address = rig["radio"].address
    with closing(AdiRadio("radio", address, model="ad9361", tx_channels=[0], max_tx_gain_db=-10.1)) as radio:
        radio.open()
        radio.set_tx_gain(-10.1)
        radio.transmit(np.ones((1, 8), complex))
        assert attribute(address, "ad9361-phy", "hardwaregain", "voltage0", True).value == "-10.250000 dB"


@pytest.mark.parametrize("address", ["", "ip:", "192.168.2.1", "xml:/etc/passwd", "ip:plüto"])
def test_an_address_that_names_no_device_is_refused(address):
    with pytest.raises(ValueError, match="IIO address"):
        AdiRadio("radio", address, model="pluto")


def test_a_missing_libiio_is_named_in_one_line():
    assert libiio_problem() is None
    hidden = python(
        "import ctypes.util, sys, drivers.adi\n"
        "assert 'iio' not in sys.modules\n"
        f"ctypes.util.find_library = lambda name: '{os.devnull}'\n"
        "print(drivers.adi.libiio_problem())"
    )
    assert hidden.stdout.count("\n") == 1
    assert "apt install libiio0" in hidden.stdout
