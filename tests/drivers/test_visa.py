import math
import signal
import socket
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.roles import LimitError
from drivers.visa import PowerSupply, SignalGenerator, SpectrumAnalyser, Turntable, Vna
from sims.devices import instruments
from sims.devices.faults import Faults
from sims.devices.loopback import serve_tcp
from tests.drivers.instruments import emulate, failure

every_vna = pytest.mark.parametrize("model", ["pna", "zna", "copper-mountain", "e5071c", "fieldfox"])
SWEEP = (5e9, 6e9, 201, 1e3, -5.0)


@pytest.fixture
def generator(opened):
    emulated = emulate(instruments.Generator)
    driver = opened(SignalGenerator("lo", emulated.serve(), max_power_dbm=30, timeout_s=10))
    emulated.heard.clear()
    return emulated, driver


@pytest.fixture
def supply(opened):
    emulated = emulate(instruments.Supply, 50)
    driver = opened(
        PowerSupply("bias", emulated.serve(), channel=2, max_volts=12, max_current_a=1, timeout_s=10)
    )
    emulated.heard.clear()
    return emulated, driver


@pytest.fixture
def vna(opened, model):
    emulated = emulate(instruments.Vna, lambda hz, *_: emulated.level * np.exp(1j * hz / 1e8), model=model)
    emulated.level = 1
    return emulated, opened(Vna("vna", emulated.serve(), model=model, max_power_dbm=20, timeout_s=10))


def test_the_generator_is_sent_only_what_changed(generator):
    emulated, driver = generator
    for power_dbm in (-3, -3, 2.5):
        driver.emit(25_000_000_001, power_dbm)
    assert [message for message in emulated.heard if "?" not in message] == [
        "SOUR:POW -3 DBM;:SOUR:FREQ 25000000001",
        "OUTP:STAT ON",
        "SOUR:POW 2.5 DBM",
    ]
    assert driver.is_on()
    assert driver.identity()["serial"].startswith("EMU")
    driver.make_safe()
    assert not emulated.on
    driver.emit(25_000_000_001, 2.5)
    assert emulated.on


def test_a_generator_that_stays_off_says_so(generator):
    emulated, driver = generator
    emulated.injector.faults = Faults(generator_off=True)
    driver.emit(1e9, 0)
    assert not driver.is_on()


def test_a_refused_level_leaves_the_output_off(generator):
    emulated, driver = generator
    error = failure(driver.emit, 1e9, 28)
    assert (error.problem, "Data out of range" in error.cause, emulated.on) == ("refused", True, False)


@pytest.mark.parametrize("setting", [(1e9, 30.01), (1e9, math.nan), (math.inf, 0), (-1e9, 0)])
def test_the_generator_hears_nothing_beyond_a_limit(generator, setting):
    emulated, driver = generator
    with pytest.raises(LimitError):
        driver.emit(*setting)
    assert emulated.heard == []


@pytest.mark.parametrize("setting", [(12.01, 1), (-1, 1), (5, 1.01), (math.nan, 1)])
def test_the_supply_hears_nothing_beyond_a_limit(supply, setting):
    emulated, driver = supply
    with pytest.raises(LimitError):
        driver.power(*setting)
    assert emulated.heard == []


def test_the_supply_powers_its_own_channel_alone(supply):
    emulated, driver = supply
    emulated.execute("VOLT 3,(@1);OUTP 1,(@1)")
    driver.power(12, 1)
    assert driver.measure() == (12, 0.24)
    driver.power(12, 0.1)
    assert driver.measure() == (5, 0.1)
    driver.make_safe()
    assert (emulated.volts(1), emulated.volts(2)) == (3, 0)


def test_a_missing_supply_channel_is_named(supply):
    driver = PowerSupply("bias", supply[1].address, channel=4, max_volts=5, max_current_a=1, timeout_s=10)
    assert failure(driver.open).problem == "missing channel"


def test_the_analyser_sweeps_afresh_for_each_peak(opened):
    lines = [(5.5302e9, -20.0), (5.5299e9, -41.0), None]
    emulated = emulate(instruments.Analyser, lambda: lines.pop(0))
    emulated.execute("AVER ON")
    driver = opened(SpectrumAnalyser("analyser", emulated.serve()))
    assert driver.peak(5.53e9, 1e6) == (5.5302e9, pytest.approx(-20, abs=0.2))
    assert driver.peak(5.53e9, 1e6) == (5.5299e9, pytest.approx(-41, abs=0.2))
    assert driver.peak(5.53e9, 1e6)[1] < -90


@every_vna
def test_each_sweep_is_fresh_s21_however_the_vna_was_left(vna):
    emulated, driver = vna
    for left in ("SENS1:AVER ON", "TRIG:SOUR EXT", "INIT:CONT OFF", "FORM:BORD NORM", 'INST "SA"'):
        emulated.execute(left)
    emulated.execute("SENS:AVER:COUN 8")
    for _ in range(2):  # the second time, its trace exists already
        driver.open()
        assert not emulated.on
        driver.configure(*SWEEP)
        for emulated.level in (1, 2j):
            assert driver.sweep() == pytest.approx(emulated.level * np.exp(1j * np.linspace(50, 60, 201)))
        assert (emulated.power_dbm, emulated.bandwidth_hz, emulated.errors) == (-5, 1e3, [])
        driver.make_safe()
    assert "Configure it first" in str(failure(driver.sweep))


@every_vna
def test_a_vna_is_not_set_up_twice_or_beyond_a_limit(vna):
    emulated, driver = vna
    driver.configure(*SWEEP)
    emulated.heard.clear()
    driver.configure(*SWEEP)
    for setting in [(5e9, 6e9, 201, 1e3, 21), (6e9, 5e9, 201, 1e3, 0), (5e9, 6e9, 0, 1e3, 0)]:
        with pytest.raises(LimitError):
            driver.configure(*setting)
    assert emulated.heard == []


@every_vna
@pytest.mark.parametrize("setting", [(5e9, 200e9, 201, 1e3, 0), (5e9, 6e9, 201, 1e3, -90)])
def test_a_setting_out_of_range_is_refused_even_where_it_is_silently_clamped(vna, setting):
    emulated, driver = vna
    for _ in range(2):
        assert failure(driver.configure, *setting).problem == "refused"
    assert not emulated.on


@every_vna
def test_a_failed_trigger_does_not_yield_the_old_trace(vna):
    emulated, driver = vna
    driver.configure(*SWEEP)
    driver.sweep()
    emulated.injector.faults = Faults(scpi_error=1)
    error = failure(driver.sweep)
    assert (error.problem, "-310" in error.cause) == ("no reply", True)


@every_vna
def test_a_trace_that_is_not_numbers_is_refused(vna):
    emulated, driver = vna
    driver.configure(*SWEEP)
    emulated.level = 9.91e37 * 2
    assert "makes no sense" in str(failure(driver.sweep))


@pytest.mark.parametrize("model", ["zna"])
def test_another_makers_vna_is_the_wrong_device(vna):
    assert failure(Vna("vna", vna[1].address, model="pna", max_power_dbm=0).open).problem == "wrong device"


def test_another_kind_of_instrument_is_the_wrong_device(supply):
    emulated, driver = supply
    error = failure(SignalGenerator("lo", driver.address, max_power_dbm=0, timeout_s=1).open)
    assert (error.problem, emulated.on) == ("wrong device", False)


def test_an_address_where_nothing_listens_is_unreachable():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        for address in (f"TCPIP::127.0.0.1::{reserved.getsockname()[1]}::SOCKET", "not an address"):
            driver = SignalGenerator("lo", address, max_power_dbm=0)
            assert failure(driver.open).problem == failure(driver.make_safe).problem == "unreachable"
            driver.close()


def test_a_late_reply_is_not_taken_for_the_next(supply):
    emulated, driver = supply
    driver.power(5, 1)
    emulated.injector.faults, driver._connection.timeout_s = Faults(visa_late=1, late_s=0.5), 0.05
    assert failure(driver.measure).problem == "no reply"
    while not emulated.injector.struck:
        time.sleep(0.01)
    emulated.injector.faults, driver._connection.timeout_s = Faults(), 10
    emulated.execute("VOLT 10,(@2)")
    assert driver.measure() == (10, 0.2)


def test_rf_goes_off_after_ctrl_c_in_mid_exchange(generator):
    emulated, driver = generator
    driver.emit(1e9, 0)
    execute, released = emulated.execute, threading.Event()

    def interrupt(message):
        emulated.execute = execute
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        released.wait()
        return execute(message)

    emulated.execute = interrupt
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            driver.is_on()
    finally:
        signal.signal(signal.SIGINT, previous)
    driver.make_safe()
    released.set()
    assert not emulated.on
    assert not driver.is_on()


def test_turning_off_is_insisted_on_and_its_failure_reported(generator):
    emulated, driver = generator
    driver.emit(1e9, 0)
    driver.close()
    emulated.injector.faults = Faults(scpi_error=1)
    failure(driver.make_safe)
    assert emulated.heard.count("OUTP:STAT OFF") == 3


def test_one_commands_errors_are_not_blamed_on_the_next(generator):
    emulated, driver = generator
    emulated.injector.faults = Faults(scpi_error=1)
    failure(driver.emit, 2e9, 0)
    emulated.injector.faults = Faults()
    driver.emit(2e9, 0)
    assert (emulated.frequency_hz, emulated.power_dbm, emulated.on) == (2e9, 0, True)


@pytest.fixture(scope="module")
def babbler():
    """The address of something that gives any reply it is told to."""
    reply = [b""]

    def babble(client):
        with client.makefile("rb") as stream:
            for line in stream:
                client.sendall((reply[0] + b"\n") * (b"?" in line))

    return f"TCPIP::127.0.0.1::{serve_tcp(babble)}::SOCKET", reply


@given(
    noise=st.binary(max_size=30) | st.sampled_from([b"1", b"1;2;3", b"nan;1", b"9.91E37;1", b"1,5;2"]),
    ending=st.sampled_from([b"", b';0,"No error"', b';-222,"a;""b"""']),
)
def test_a_senseless_reply_is_a_device_error(babbler, noise, ending):
    address, reply = babbler
    reply[0] = noise.replace(b"\n", b"") + ending
    driver = PowerSupply("bias", address, max_volts=1, max_current_a=1, timeout_s=10)
    assert str(failure(driver.measure)).isprintable()
    driver.close()


def test_the_turntable_has_arrived_when_turn_returns(opened):
    angles = []
    emulated = emulate(instruments.Turntable, angles.append)
    driver = opened(Turntable("table", emulated.serve(), move="POS {position} DEG"))
    for position in (90, -1e-5, np.float64(12.5)):
        driver.turn(position)
        assert angles[-1] == position
    assert "POS -0.00001 DEG" in emulated.heard
    assert failure(driver.turn, 400).problem == "refused"


def test_a_turntable_that_never_arrives_times_out(opened):
    address = emulate(instruments.Turntable, lambda degrees: None).serve()
    driver = opened(Turntable("table", address, move="POS {position}", done="POS?", timeout_s=1))
    assert "still not at 0" in str(failure(driver.turn, 0))


@pytest.mark.parametrize(
    "commands",
    [{"move": "POS"}, {"move": "POS {position.real}"}, {"move": "POS {position}\n*RST"}, {"done": "*WAI"}],
)
def test_unusable_turntable_commands_are_explained(commands):
    with pytest.raises(ValueError, match="must"):
        Turntable("table", "unused", **{"move": "POS {position}"} | commands)
