"""Instruments as their operators leave them: other dialects, other ports, and settings of their own."""

import copy
from importlib.util import find_spec

import numpy as np
import pytest

from drivers.loans import Borrowed
from drivers.visa import PowerSupply, ScpiPowerMeter, SignalGenerator, SpectrumAnalyser, Vna
from sims.devices import instruments
from sims.devices.instruments.supply import IDENTITIES as SUPPLIES
from sims.devices.instruments.vna import IDENTITIES as VNAS
from testbed.bench.parts import load_part
from testbed.experiments.doctor import examine
from tests.drivers.instruments import emulate, failure, settings_of

SWEEP = (5e9, 6e9, 11, 1e3, -5.0)
OPERATORS_SWEEP = "SENS:FREQ:STAR 1e9;STOP 2e9;:SENS:SWE:POIN 801;:SENS:BWID 100;:SOUR:POW 3;:SENS:CORR ON"


@pytest.fixture
def vna(opened):
    def vna(model, left=OPERATORS_SWEEP, named=None, change=lambda emulated: None):
        emulated = emulate(instruments.Vna, lambda hz, *_: np.ones(len(hz)), model=model)
        emulated.execute(left)
        assert emulated.errors == []
        change(emulated)
        return emulated, opened(
            Vna("vna", emulated.serve(), model=named or model, max_power_dbm=0, timeout_s=10)
        )

    return vna


def supply_at(address, channel):
    return PowerSupply("bias", address, channel=channel, max_volts=12, max_current_a=1, timeout_s=2)


@pytest.mark.parametrize("model", VNAS)
def test_a_vna_goes_back_to_its_operator_with_its_correction(vna, model):
    own = {"fieldfox": 'SENS:AVER:COUN 8;:INST "SA"'}.get(model, "SENS:AVER ON;:SENS:SWE:TYPE LOG")
    emulated, driver = vna(model, f"{OPERATORS_SWEEP};:{own}")
    before = settings_of(emulated)
    for _ in range(2):  # a reconnection must not take our sweep for the operator's
        driver.open()
        driver.configure(*SWEEP)
        driver.sweep()
    assert isinstance(driver, Borrowed)
    assert (driver.identity()["correction"], emulated.corrected) == ("on", False)
    (warning,) = driver.take_warnings()
    assert "turned its error correction off" in warning
    driver.restore()
    assert (settings_of(emulated), emulated.on, emulated.errors) == (before, False, [])
    assert driver.take_warnings() == []


def test_a_correction_that_still_fits_gives_no_warning(vna):
    emulated, driver = vna("pna", "SENS:CORR ON")
    driver.configure(*SWEEP)
    assert (emulated.corrected, driver.take_warnings()) == (True, [])


@pytest.mark.parametrize("model", VNAS)
@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("SOUR:POW 10", "power from -5 to 10"),
        ("SENS:FREQ:CENT 2.4e9", "start frequency from 5000000000 to 1900000000"),
        ("SENS:SWE:POIN 21", "number of points from 11 to 21"),
    ],
)
def test_a_change_at_the_front_panel_is_named_and_ends_the_emission(vna, model, change, named):
    emulated, driver = vna(model)
    driver.configure(*SWEEP)
    driver.sweep()
    emulated.execute(change)
    error = failure(driver.sweep)
    assert (error.problem, named in error.cause, emulated.on) == ("changed", True, False)


def test_a_killed_runs_loan_holds_until_the_operator_sets_the_vna_up_anew(vna, opened):
    emulated, killed = vna("pna")
    before = settings_of(emulated)
    killed.configure(*SWEEP)
    heir = opened(Vna("vna", killed.address, model="pna", max_power_dbm=0, timeout_s=10))
    emulated.execute("SENS:SWE:POIN 31")
    assert not heir.inherit(copy.deepcopy(killed.loan))
    emulated.execute("SENS:SWE:POIN 11")
    assert heir.inherit(copy.deepcopy(killed.loan))
    heir.restore()
    assert settings_of(emulated) == before


@pytest.mark.parametrize(
    ("model", "named"), [("e5071c", "pna"), ("fieldfox", "pna"), ("e5071c", "copper-mountain")]
)
def test_a_keysights_own_name_chooses_its_dialect(vna, model, named):
    _, driver = vna(model, named=named)
    driver.configure(*SWEEP)
    assert driver.sweep() == pytest.approx(np.ones(11))


def without_a_switch(emulated):
    emulated._commands = {key: each for key, each in emulated._commands.items() if "OUTP" not in key}
    emulated.on = True


def test_a_fieldfox_that_is_a_spectrum_analyser_is_not_held_and_keeps_both_sweeps(vna):
    emulated, driver = vna("fieldfox", f'{OPERATORS_SWEEP};:INST "SA"', change=without_a_switch)
    driver.make_safe()
    assert emulated.continuous
    driver.configure(*SWEEP)
    driver.restore()
    assert (emulated.start_hz, emulated.points, emulated.continuous) == (88e6, 401, True)
    emulated.execute('INST "NA"')
    assert (emulated.start_hz, emulated.points, emulated.continuous) == (1e9, 801, False)


def test_a_fieldfox_without_a_switch_is_left_in_hold_and_says_so(vna):
    emulated, driver = vna("fieldfox", change=without_a_switch)
    driver.configure(*SWEEP)
    assert driver.sweep() == pytest.approx(np.ones(11))
    driver.restore()
    assert (emulated.continuous, emulated.power_dbm, emulated.points) == (False, -5, 801)
    assert "may still radiate" in driver.take_warnings()[-1]


@pytest.mark.parametrize("compound", ["a line each", "first alone"])
def test_a_vna_that_takes_one_query_at_a_time_sweeps(vna, compound):
    emulated, driver = vna("zna", change=lambda emulated: setattr(emulated, "compound", compound))
    driver.configure(*SWEEP)
    assert driver.sweep() == pytest.approx(np.ones(11))
    driver.restore()
    assert (emulated.points, emulated.corrected, emulated.errors) == (801, True, [])


def test_an_unanswered_query_quotes_the_error_queue(vna):
    emulated, driver = vna("zna")
    driver.configure(*SWEEP)
    del emulated._commands["CALCulate#:DATA?"]
    driver._connection.timeout_s = 1
    assert "CALC1:DATA? SDATA (error -113, 'Undefined header')" in failure(driver.sweep).cause


@pytest.mark.parametrize("family", SUPPLIES)
def test_each_supply_powers_its_own_channel_and_gets_its_settings_back(opened, family):
    emulated, channel = emulate(instruments.Supply, 50, family), 1 if family == "one-output" else 2
    for number, output in emulated._outputs.items():
        output.volts, output.limit_a, output.on = 20 + number, 2, number != channel
    before = copy.deepcopy(emulated._outputs)
    driver = opened(supply_at(emulated.serve(), channel))
    driver.power(5, 1)
    assert driver.measure() == (5, 0.1)
    assert all(output == before[number] for number, output in emulated._outputs.items() if number != channel)
    driver.restore()
    assert (emulated._outputs, emulated.selected, emulated.remote, emulated.errors) == (before, 1, False, [])


@pytest.mark.parametrize("family", ["one-output", "keithley", "siglent"])
def test_a_channel_that_a_supply_lacks_is_named(family):
    error = failure(supply_at(emulate(instruments.Supply, 50, family).serve(), 4).open)
    assert (error.problem, "no channel 4" in error.cause) == ("missing channel", True)


def test_a_supply_that_refuses_a_level_shows_the_operators_channel_again(opened):
    emulated = emulate(instruments.Supply, 50, "rigol")
    driver = opened(PowerSupply("bias", emulated.serve(), channel=2, max_volts=99, max_current_a=1))
    assert (failure(driver.power, 70, 1).problem, emulated.selected) == ("refused", 1)


def test_checking_a_supply_alone_gives_its_front_panel_back(tmp_path):
    emulated, path = emulate(instruments.Supply, 50, "keithley"), tmp_path / "supply.toml"
    path.write_text(f'[supply]\naddress = "{emulated.serve()}"\nvoltage = "5 V"\n', encoding="utf-8")
    assert {each.status for each in examine(load_part(str(path), "supply"), only="supply")} == {"pass"}
    assert ("SYST:REM" in str(emulated.heard), emulated.remote) == (True, False)


def test_a_generator_is_no_supply():
    assert failure(supply_at(emulate(instruments.Generator).serve(), 1).open).problem == "wrong device"


def test_a_generator_goes_back_to_its_level_only_once_it_is_off(opened):
    emulated = emulate(instruments.Generator)
    emulated.execute("FREQ 3e9;POW 20;:OUTP ON")
    driver = opened(SignalGenerator("lo", emulated.serve(), max_power_dbm=0, timeout_s=10))
    driver.emit(5e9, -5)
    driver.verify()
    emulated.execute("FREQ 4e9")
    driver.restore()
    assert (emulated.frequency_hz, emulated.power_dbm, emulated.on) == (3e9, 20, False)
    commands = [message for message in emulated.heard if "?" not in message]
    assert commands.index("OUTP:STAT OFF") < commands.index("SOUR:POW +2.000000000000E+01")
    assert "frequency from 5000000000 to 4000000000" in driver.take_warnings()[0]


@pytest.mark.parametrize("left", ["BAND 300;:SWE:TIME 2;:DISP:TRAC:MODE MAXH;:AVER ON", "DET POS"])
@pytest.mark.parametrize("work", ["peak", "zero-span", "marker"])
def test_an_analyser_goes_back_to_its_operator(opened, work, left):
    emulated = emulate(instruments.Analyser, lambda: (5.53e9, -10.0))
    emulated.execute(f"FREQ:CENT 10e9;SPAN 19e9;:DISP:TRAC:Y:RLEV -40;:CALC:MARK:X 2.4e9;:{left}")
    before, marker = settings_of(emulated), emulated.execute("CALC:MARK:X?")
    mode = "marker" if work == "peak" else work
    driver = opened(SpectrumAnalyser("analyser", emulated.serve(), mode=mode, timeout_s=10))
    if work == "peak":
        driver.peak(5.53e9, 1e6)
    else:
        driver.tune(5.53e9)
        driver.read_power()
    assert settings_of(emulated) != before
    driver.restore()
    assert (settings_of(emulated), emulated.execute("CALC:MARK:X?")) == (before, marker)
    assert driver.take_warnings() == []


def test_a_meter_goes_back_to_its_operator(opened):
    emulated = emulate(instruments.PowerMeter, lambda: None)
    before = settings_of(emulated)
    driver = opened(ScpiPowerMeter("meter", emulated.serve(), averages=16, timeout_s=10))
    driver.tune(5.53e9)
    assert settings_of(emulated) != before
    driver.restore()
    assert settings_of(emulated) == before


def test_a_serial_instrument_is_reached_at_its_own_line_rate(opened):
    emulated = emulate(instruments.Generator)
    address = emulated.serve_serial(115_200)
    assert "baud" in failure(SignalGenerator("lo", address, max_power_dbm=0, timeout_s=0.1).open).cause
    opened(SignalGenerator("lo", address, max_power_dbm=0, timeout_s=10, baud=115_200)).emit(2e9, -3)
    assert (emulated.frequency_hz, emulated.on) == (2e9, True)


@pytest.mark.parametrize(
    ("address", "package"),
    [("USB0::0x0957::0x2A18::NONE::INSTR", "pyusb"), ("GPIB0::16::INSTR", "gpib-ctypes")],
)
def test_a_bus_says_which_package_it_needs(address, package):
    if any(map(find_spec, ("usb", "gpib_ctypes", "gpib"))):
        pytest.skip("with that package installed, this would reach for a real bus")
    error = failure(SignalGenerator("lo", address, max_power_dbm=0).open)
    assert (error.problem, f"pip install {package}" in error.cause) == ("missing library", True)
