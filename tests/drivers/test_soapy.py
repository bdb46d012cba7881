"""The SoapySDR driver, through the unmodified library and its remote module, against the emulated USRP."""

import socket
import subprocess
import sys
from collections import Counter
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from drivers import DeviceError, LimitError
from drivers.soapy import SoapyRadio, device_arguments, soapy_problem
from drivers.soapy.library import STREAM_ERROR, SoapyError
from drivers.soapy.transceiver import Transceiver
from estimators.pilots import Correlator, make_pilots
from sims.devices.faults import Faults
from testbed.bench.loading import load_bench
from testbed.errors import InputError
from testbed.experiments.doctor import examine
from testbed.rig.locks import device_key
from testbed.rig.station import open_station
from testbed.signals.readings import as_complex
from tests.testbed.benches import changed, is_off, run_on, running_emulators

needs_library = pytest.mark.skipif(bool(soapy_problem()), reason=str(soapy_problem()))
PILOTS = np.round(make_pilots(1, 512))
QUICK = {"training__uses": 40, "training__paths": [1, 1], "emulation__pnr": 15}
TWO_RADIOS = {"rx_radio": {"model": "soapy", "address": "emulated"}, **QUICK}


@pytest.mark.parametrize(
    "address",
    [
        "",
        "serial=31A2B3C",
        "Driver=uhd,addr=192.0.2.2",
        "driver=",
        "driver=uhd",
        "driver=uhd,addr=",
        "driver=uhd,name=lab",
        "driver=uhd,type=x300,serial=31A2B3C",
        "driver=uhd,mgmt_addr=192.0.2.2",
        "driver=uhd,addr=192.0.2.255",
        "driver=uhd,addr=224.0.0.1",
        "driver=uhd,addr=4294967295",
        "driver=uhd,addr=192.0.2.0xff",
        "driver=uhd,addr=::ffff:192.0.2.255",
        "driver=uhd,addr0=192.0.2.2,port1_name1=x",
        "driver=remote,remote=tcp://127.0.0.1:1,remote:type=x300",
        "driver=uhd,addr0=192.0.2.2,serial1=31A2B3C",
        "driver=lime,driver=uhd",
        "driver=remote",
        "driver=remote,remote=",
        "driver=remote,remote=tcp://:55132",
        "driver=remote,remote=tcp://127.0.0.1:1,remote:driver=uhd",
        "driver=remote,remote=tcp://127.0.0.1:1,type=b200,remote:driver=uhd",
        "driver=remote,remote\0x=tcp://127.0.0.1:1",
        "driver=plutosdr,uri=usb:1.4.5",
        "driver=redpitaya",
        "driver=iris,serial=1",
    ],
)
def test_a_device_string_that_could_search_the_network_is_refused(address):
    """Only the text is checked here. No library is loaded, and nothing is opened."""
    with pytest.raises(ValueError, match=r"network|one host|twice|plain text"):
        device_arguments(address)


@pytest.mark.parametrize(
    ("address", "added"),
    [
        ("driver=uhd,serial=31A2B3C", {"type": "b200"}),
        (" driver = UHD , addr = 192.0.2.2 ,", {"driver": "uhd", "addr": "192.0.2.2"}),
        ("driver=uhd,addr0=192.0.2.2,addr1=usrp.example", {}),
        ("driver=lime", {}),
        ("driver=remote,remote=tcp://127.0.0.1:1", {"remote:driver": "uhd", "remote:type": "b200"}),
        ("driver=remote,remote=tcp://127.0.0.1:1,addr=192.0.2.2", {"remote:driver": "uhd"}),
        ("driver=remote,remote=[::1]:55132,remote:driver=uhd,serial=31A2B3C", {"remote:type": "b200"}),
    ],
)
def test_a_device_string_that_names_one_device_is_taken(address, added):
    assert added.items() <= device_arguments(address).items()


@contextmanager
def usrp(samples=1024, faults=None, **options):
    bench = changed(
        "usrp-opensourceris", emulation__pnr=20, emulation__faults=faults, emulation__impairments=None
    )
    with open_station(bench, shared=True) as station:
        options = {"tx_channels": [0], "rx_channels": [0], "timeout_s": 2, **options}
        with closing(SoapyRadio("radio", station.addresses["radio"], **options)) as radio:
            radio.open()
            radio.tune(5.53e9, 4e6, samples)
            radio.set_rx_gain(60)
            radio.set_tx_gain(-20)
            radio.transmit(PILOTS)
            yield radio, station.emulator


def responses(radio, count):
    correlator = Correlator(PILOTS)
    return np.array([correlator.correlate(as_complex(radio.receive())).response[0, 0] for _ in range(count)])


@needs_library
@pytest.mark.parametrize(
    ("options", "faults"),
    [
        ({}, {"overflow": 0.1, "underflow": 0.1, "late_command": 0.1, "lost_datagram": 0.1}),
        ({"streaming": "continuous"}, {"overflow": 0.1, "underflow": 0.1, "late_command": 0.1}),
    ],
)
def test_a_spoilt_capture_is_taken_again_and_never_returned(options, faults):
    with usrp(faults=faults, **options) as (radio, emulator):
        found = responses(radio, 60)
        assert set(emulator.status()["faults"]) == set(faults)
    assert np.abs(found / found.mean() - 1).max() < 0.08  # its IQ tracking, which stays on
    assert {"an overflow", "an underflow", "a late command"} <= set(radio.glitches)


@needs_library
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"samples": 2**16},
        {"streaming": "continuous"},
        {"faults": {"no_timer": True}},
        {"rx_channels": [0, 1]},
    ],
)
def test_each_capture_is_of_the_latest_waveform_and_rf_goes_off(options):
    with usrp(**options) as (radio, emulator):
        (before,) = responses(radio, 1)
        radio.transmit(PILOTS * 0.5j)
        assert responses(radio, 1)[0] / before == pytest.approx(0.5j, abs=0.08)
        assert not is_off(emulator)
        radio.make_safe()
        assert is_off(emulator)


@needs_library
def test_a_slow_host_gets_more_lead_and_endless_overflows_are_named():
    with usrp(faults={"late_command": 1.0}) as (radio, emulator):
        responses(radio, 10)
        assert radio.glitches == {"a late command": 3}
        emulator.set_faults(Faults(overflow=1.0))
        with pytest.raises(DeviceError, match=r"overflow\. Lower the sample rate"):
            radio.receive()


@needs_library
def test_what_the_device_would_round_in_silence_is_refused():
    with usrp(max_tx_gain_db=-10.1) as (radio, _):
        with pytest.raises(LimitError, match=r"-89\.75 to -10\.1"):
            radio.set_tx_gain(-10)
        with pytest.raises(LimitError, match="0 to 76"):
            radio.set_rx_gain(80)
        with pytest.raises(DeviceError, match="stops at 6000 MHz"):
            radio.tune(7e9, 4e6, 1024)
        with pytest.raises(DeviceError, match="nearest rate is 56"):
            radio.tune(5e9, 100e6, 1024)


@needs_library
def test_a_server_that_is_named_alone_is_asked_for_a_usrp_on_usb():
    with open_station(load_bench("usrp-opensourceris"), shared=True) as station:
        alone = station.addresses["radio"].partition(",remote:")[0]
        assert device_key(alone) == device_key(station.addresses["radio"])
        with closing(SoapyRadio("radio", alone)) as radio:
            radio.open()
            assert radio.identity()["model"] == "B210"
        with pytest.raises(DeviceError, match="asked for 'lime': name another module"):
            SoapyRadio("radio", f"{alone},remote:driver=lime").open()


@needs_library
def test_a_server_that_is_not_there_is_unreachable():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        radio = SoapyRadio("radio", f"driver=remote,remote=tcp://127.0.0.1:{unused.getsockname()[1]}")
        with pytest.raises(DeviceError, match="no SDR answers") as raised:
            radio.open()
    assert raised.value.problem == "unreachable"


@needs_library
@pytest.mark.parametrize(
    "changes",
    [
        {**QUICK, "emulation__faults": {"soapy_drop": 0.02, "overflow": 0.05}},
        {**TWO_RADIOS, "radio__clock": "external", "rx_radio__clock": "External"},
        {**TWO_RADIOS, "training__coherent": False, "training__uses": 64},
    ],
)
def test_a_bench_finds_the_best_pattern(changes, tmp_path):
    with running_emulators(changed("usrp-opensourceris", **changes), tmp_path) as (path, emulator):
        summary = run_on(load_bench(path), tmp_path).summary
        assert is_off(emulator)
    assert summary["verdict"] == "ok", summary
    assert abs(summary["beamforming_gain_db"] - summary["ideal_gain_db"]) < 1


@needs_library
@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (TWO_RADIOS, "not coherent"),
        ({"radio__clock": "external", "emulation__faults": {"no_reference": True}, "timeout": 100}, "REF IN"),
        ({"radio__rx_port": "RX1"}, "it has TX/RX, RX2"),
    ],
)
def test_doctor_names_the_fault(changes, said):
    (failed,) = [each for each in examine(changed("usrp-opensourceris", **changes)) if each.status == "fail"]
    assert said in failed.detail


@pytest.mark.parametrize(
    ("bench", "changes", "message"),
    [
        ("usrp-opensourceris", {"radio__tx_gain": 60}, r"is -29\.75 dB"),
        ("pluto-opensourceris", {"radio__clock": "external"}, 'only model = "soapy"'),
    ],
)
def test_a_mistake_in_the_file_is_named(bench, changes, message):
    with pytest.raises(InputError, match=message):
        changed(bench, **changes).bench  # noqa: B018


def test_without_the_library_only_its_own_bench_notices(tmp_path, monkeypatch):
    (tmp_path / "libSoapySDR.so.0.8").write_text("not a library")
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    program = (
        "from testbed.bench.catalogue import BUILT_IN; from testbed.bench.loading import load_bench;"
        "from testbed.rig.station import missing_library;"
        "print([name for name in BUILT_IN if 'SoapySDR' in str(missing_library(load_bench(name).bench))])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "['usrp-opensourceris']"


def test_a_tx_stream_that_will_not_start_is_a_failure_and_no_spoilt_capture():
    """Only a `SoapyError` becomes a `DeviceError`. The emulated USRP's stream always starts."""
    device = SimpleNamespace(call=lambda name, *_: STREAM_ERROR if name == "activateStream" else 0)
    with pytest.raises(SoapyError, match="TX stream did not start"):
        Transceiver(device, 1.0, Counter()).open([0], [], 4e6, 1024, bursts=False)
