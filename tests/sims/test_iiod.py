"""The IIOD emulator against libiio's own tools and unmodified pyadi-iio, then against garbage."""

import errno
import socket
import subprocess
import threading
from dataclasses import replace

import adi
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sims.devices import Emulator
from sims.devices.bench import EmulatedBench
from sims.devices.faults import FaultInjector, Faults
from sims.devices.iiod.server import Session
from sims.devices.spec import BeamformerSpec, RadioSpec
from sims.scene import Grid
from tests.sims.radio_bench import PLAIN, attribute, running, tone, with_networks


@pytest.fixture(scope="module")
def addresses():
    with Emulator(with_networks(PLAIN)) as emulator:
        yield emulator.addresses


@pytest.fixture
def sdr():
    with Emulator(replace(PLAIN, carrier_hz=2.4e9)) as emulator:
        sdr = adi.ad9361(emulator.addresses["radio"])
        sdr.tx_lo, sdr.tx_cyclic_buffer = 2_400_000_000, True
        try:
            yield sdr
        finally:
            sdr.rx_destroy_buffer()
            sdr.tx_destroy_buffer()


def tool(*command):
    done = subprocess.run(command, capture_output=True, timeout=60, check=True)
    assert b"ERROR" not in done.stderr
    return done.stdout


def manual(sdr):
    sdr.gain_control_mode_chan0, sdr.rx_hardwaregain_chan0, sdr.tx_hardwaregain_chan0 = "manual", 0, 0


def test_libiio_tools_list_set_and_read(addresses):
    radio = addresses["radio"]
    listing = tool("iio_info", "-u", radio).decode()
    assert "voltage3:  (input, index: 3, format: le:S12/16>>0)" in listing
    assert "gain_control_mode value: slow_attack" in listing
    assert "(label: CHIP1_0)" in tool("iio_info", "-u", addresses["rx"]).decode()
    written = tool("iio_attr", "-u", radio, "-c", "ad9361-phy", "TX_LO", "frequency", "915000000")
    assert int(written.split()[-1]) == pytest.approx(915e6, abs=4)
    counts = np.frombuffer(
        tool("iio_readdev", "-u", radio, "-b", "256", "-s", "2048", "cf-ad9361-lpc"), "<i2"
    )
    assert counts.size == 4 * 2048
    assert 0.5 < counts.std() < 0.65


def test_it_boots_with_gain_control_on_and_gain_writes_are_dropped(sdr):
    sdr.tx([tone(8, 16 * 50), np.zeros(256)])
    sdr.rx_hardwaregain_chan0 = 0
    assert np.std(sdr.rx()[0]) == pytest.approx(512, rel=0.07)
    assert sdr.rx_hardwaregain_chan0 > 20


def test_four_queued_buffers_are_stale_and_the_waveform_slips_after_them(sdr):
    manual(sdr)
    sdr.tx([tone(1, 2**14), np.zeros(256)])
    lines = [np.fft.fft(sdr.rx()[0])[4]]
    sdr.tx_hardwaregain_chan0 = -20
    lines += [np.fft.fft(sdr.rx()[0])[4] for _ in range(9)]
    relative = np.array(lines) / lines[0]
    assert abs(relative) == pytest.approx([1] * 4 + [0.1] * 6, abs=1e-3)
    assert np.ptp(np.angle(relative[:4])) < 0.1 < 1 < np.ptp(np.angle(relative[4:]))


def test_the_converters_have_twelve_bits(sdr):
    manual(sdr)
    sdr.tx([np.full(16, 15 + 15j), np.zeros(16)])
    sdr.rx_hardwaregain_chan0 = 60
    assert abs(sdr.rx()[0]).max() < 5
    sdr.rx_destroy_buffer()
    sdr.tx_destroy_buffer()
    sdr.tx([tone(1, 2**14), np.zeros(256)])
    clipped = sdr.rx()[0].real
    assert (clipped.min(), clipped.max()) == (-2048, 2047)


def test_dds_tones_come_back_when_a_buffer_ends(sdr):
    manual(sdr)
    sdr.dds_single_tone(30_720_000 // 16, 0.5)
    sdr.tx([np.zeros(16), np.zeros(16)])
    assert abs(sdr.rx()[0]).max() < 5
    sdr.rx_destroy_buffer()
    sdr.tx_destroy_buffer()
    spectrum = abs(np.fft.fft(sdr.rx()[0])) / 1024
    channel = PLAIN.scene.fields(PLAIN.tx, PLAIN.rx, PLAIN.irs).effective(np.ones(4))
    assert spectrum[64] == pytest.approx(1024 * abs(channel[0, 0]), rel=1e-3)


@pytest.mark.parametrize(
    ("channel", "output", "name", "value", "number"),
    [
        ("altvoltage0", True, "frequency", "2400000000.0", errno.EINVAL),
        ("altvoltage0", True, "frequency", "6000000001", errno.EINVAL),
        ("voltage0", True, "hardwaregain", "0.25", errno.EINVAL),
        ("voltage0", True, "hardwaregain", "-90", errno.EINVAL),
        ("voltage0", True, "hardwaregain", "-1e1", errno.EINVAL),
        ("voltage0", False, "hardwaregain", "10", 95),
        ("voltage0", False, "gain_control_mode", "Manual", errno.EINVAL),
        ("voltage0", False, "sampling_frequency", "1000000", errno.EINVAL),
        ("out", False, "voltage_filter_fir_en", "1", errno.EINVAL),
        (None, False, "filter_fir_config", "RX 3 GAIN 0 DEC 4\n1,1\n", errno.EINVAL),
        (None, False, "tx_path_rates", "1", errno.EACCES),
    ],
)
def test_the_ad9361_refuses_what_its_kernel_driver_would(addresses, channel, output, name, value, number):
    with pytest.raises(OSError, match=rf"Errno {number}\]"):
        attribute(addresses["radio"], "ad9361-phy", name, channel, output).value = value


@pytest.mark.parametrize(
    ("written", "read"), [("44", 45), ("-90", 270), ("725", 5.625), ("359.9", 357.1875), ("-1.9", 357.1875)]
)
def test_adar1000_phases_are_rounded_as_its_kernel_driver_does(addresses, written, read):
    phase = attribute(addresses["rx"], "CHIP0_0", "phase", "voltage2")
    phase.value = written
    assert float(phase.value) == read


def test_an_initialised_adar1000_needs_its_mode_its_channel_and_a_latch():
    with running(with_networks(PLAIN)) as rig:
        rig["tx"].steer(np.zeros((4, 2), np.int64))
        rig.send()
        elements = {"array_element_map": [[1, 2, 3, 4]], "channel_element_map": [1, 2, 3, 4]}
        chip = adi.adar1000(rig.addresses["rx"], chip_id="chip0_0", **elements)
        chip.initialize()
        chip.mode = "rx"
        assert abs(rig.level()[0]) < 2e-4
        chip.channel1.rx_enable = True
        level = rig.level()[0]
        chip.channel1.rx_phase, chip.channel1.rx_attenuator = 90, True
        assert rig.level()[0] == pytest.approx(level, abs=2e-4)
        chip.latch_tx_settings()
        assert rig.level()[0] == pytest.approx(level, abs=2e-4)
        chip.latch_rx_settings()
        assert rig.level()[0] / level == pytest.approx(1j * 10 ** (-23 / 20), abs=1e-3)
        chip.mode = "tx"
        assert abs(rig.level()[0]) < 2e-4


FUZZED = replace(
    PLAIN,
    rx=Grid((8, 1)),
    radios=(RadioSpec("radio", "fmcomms5", (0, 2), (1, 0), reference_channel=3),),
    beamformers=(BeamformerSpec("rx", "rx", "cn0566"),),
    antenna_noise=4.0,
)
NUMBERS = st.sampled_from(["0", "1", "4", "7", "64", "-1", "4097", "99999999999", "1e3", "²", "9" * 5000])
DEVICES = st.sampled_from([*(f"iio:device{n}" for n in (0, 1, 2, 3, 9)), "cf-ad9361-A", "BEAM0"])
MASKS = st.sampled_from(["00000001", "0000000f", "ffffffff", "00000000", "f", "0x000003", "000000ff CYCLIC"])
PATHS = st.sampled_from(
    [
        *(f"{side} voltage0 {name}" for side in ("INPUT", "OUTPUT") for name in ("hardwaregain", "phase")),
        *(f"OUTPUT altvoltage0 {name}" for name in ("frequency", "raw", "scale", "powerdown")),
        *("INPUT voltage0 sampling_frequency", "INPUT out voltage_filter_fir_en", "filter_fir_config"),
        *("tx_path_rates", "multichip_sync", "reset", "rx_load_spi", "DEBUG loopback", "INPUT", ""),
    ]
)
VALUES = st.one_of(
    NUMBERS, st.floats().map(str), st.integers(0, 7 * 10**9).map(str), st.text(max_size=8)
).map(str.encode)


def line(*words):
    return st.tuples(*words).map(lambda drawn: " ".join(drawn).encode() + b"\r\n")


def carrying(command, payloads):
    return st.tuples(command, payloads).map(
        lambda pair: b"%b %d\r\n%b" % (pair[0][:-2], len(pair[1]), pair[1])
    )


REQUESTS = st.one_of(
    st.binary(max_size=30),
    line(st.sampled_from(["READ", "WRITE", "CLOSE", "GETTRIG", "TIMEOUT", "print"]), DEVICES, PATHS),
    line(st.sampled_from(["READBUF", "WRITEBUF", "WRITE", "TIMEOUT"]), DEVICES, NUMBERS),
    line(st.just("SET"), DEVICES, st.just("BUFFERS_COUNT"), NUMBERS),
    line(st.just("OPEN"), DEVICES, NUMBERS, MASKS),
    carrying(line(st.just("WRITE"), DEVICES, PATHS), VALUES),
    carrying(line(st.just("WRITEBUF"), DEVICES), st.binary(max_size=64)),
)
STREAMING = b"OPEN iio:device1 4 000000ff CYCLIC\r\nOPEN iio:device2 64 000000ff\r\n"


def converse(context, requests):
    """What a session answers. It runs here, so that any exception in it fails the test."""
    ours, theirs = socket.socketpair()
    replies = []

    def client():
        with theirs, theirs.makefile("rb") as incoming:
            theirs.sendall(requests)
            theirs.shutdown(socket.SHUT_WR)
            replies.append(incoming.read())

    thread = threading.Thread(target=client)
    thread.start()
    with ours:
        try:
            Session(ours, context, FaultInjector(Faults(), 0, "fuzz"), lambda: None).run()
        finally:
            ours.shutdown(socket.SHUT_WR)
            thread.join()
    return replies[0]


@settings(max_examples=150)
@given(st.sampled_from(["radio", "rx"]), st.sampled_from([b"", STREAMING]), st.lists(REQUESTS, max_size=12))
@example("radio", STREAMING, [b"READBUF iio:device2 16777216\r\n"])
@example("radio", b"", [b"OPEN iio:device2 1 00000001\r\nREADBUF iio:device2 16777216\r\n"])
@example("radio", STREAMING, [b"SET iio:device2 BUFFERS_COUNT 1\r\nWRITEBUF iio:device2 16\r\n"])
def test_no_request_breaks_a_session_or_the_next_one(name, opening, requests):
    board = EmulatedBench(FUZZED).servers[name]
    converse(board.context(), opening + b"".join(requests))
    if name == "radio":
        after = converse(board.context(), b"OPEN iio:device2 8 00000003\r\nREADBUF iio:device2 32\r\n")
        assert (after[:14], len(after)) == (b"0\n32\n00000003\n", 14 + 32)
    assert converse(board.context(), b"VERSION\r\n") == b"0.25.emulate\n"


@pytest.mark.parametrize(
    ("requests", "replies"),
    [
        (b"\r\nBINARY\r\nZPRINT\r\n", b"-22\n-22\n"),
        (
            b"READ nothing name\r\nREAD ad9361-phy INPUT voltage9 rssi\r\nREAD ad9361-phy rssi\r\n",
            b"-19\n-6\n-2\n",
        ),
        (b"WRITE ad9361-phy nothing 9\r\nVERSION\r\nTIMEOUT 5\r\n", b"-2\n0\n"),
        (b"READBUF cf-ad9361-A 16\r\nCLOSE cf-ad9361-A\r\n", b"-9\n-9\n"),
        (b"OPEN cf-ad9361-A 16 00000000\r\nOPEN ad9361-phy 16 00000001\r\n", b"-22\n-22\n"),
        (STREAMING + b"SET iio:device2 BUFFERS_COUNT 1\r\n", b"0\n0\n-16\n"),
        (STREAMING + 2 * (b"WRITEBUF iio:device1 16\r\n" + bytes(16)), b"0\n0\n0\n16\n0\n-16\n"),
    ],
)
def test_misuse_gets_the_servers_error_numbers(requests, replies):
    assert converse(EmulatedBench(FUZZED).servers["radio"].context(), requests) == replies
