"""The two instruments that read one power."""

import math

import numpy as np
import pytest

from drivers.visa import ScpiPowerMeter, SpectrumAnalyser
from sims.devices import instruments
from tests.drivers.instruments import emulate, failure

CARRIER = 5.53e9
KINDS = ["zero-span", "marker", "meter"]


@pytest.fixture
def reader(opened):
    def reader(kind, dbm=-30.0, left=(), driver=None, **quirks):
        def line():
            return None if emulated.dbm is None else (CARRIER, emulated.dbm)

        emulated = emulate(
            instruments.PowerMeter if kind == "meter" else instruments.Analyser, line, **quirks
        )
        emulated.dbm = dbm
        for command in left:
            emulated.execute(command)
        assert emulated.errors == []
        options = {"timeout_s": 10} | (driver or {}) | ({} if kind == "meter" else {"mode": kind})
        made = (ScpiPowerMeter if kind == "meter" else SpectrumAnalyser)("it", emulated.serve(), **options)
        opened(made).tune(CARRIER)
        return emulated, made

    return reader


def dbm_of(driver):
    power = driver.read_power()
    assert not power.overloaded
    return 10 * math.log10(power.milliwatts)


@pytest.mark.parametrize("kind", KINDS)
def test_each_reading_is_fresh_however_the_instrument_was_left(reader, kind):
    left = ["DISP:TRAC:MODE MAXH", "AVER ON", "TRIG:SOUR EXT", "UNIT:POW DBUV", "DET POS", "BAND 100"]
    if kind == "meter":
        left = ["TRIG:DEL:AUTO OFF", "TRIG:SOUR HOLD", "AVER:COUN 256"]
    emulated, driver = reader(kind, left=left)
    for emulated.dbm in (-10, -45, -20):
        assert dbm_of(driver) == pytest.approx(emulated.dbm, abs=0.2)
    assert emulated.errors == []


@pytest.mark.parametrize("kind", KINDS[:2])
def test_a_tone_that_is_off_the_analysers_frequency_is_found_and_kept(reader, kind):
    emulated, driver = reader(kind, reference_ppm=12, driver={"bandwidth_hz": 10e3})
    assert dbm_of(driver) == pytest.approx(-30, abs=0.2)
    emulated.dbm = None
    driver.open()
    driver.tune(CARRIER)
    emulated.dbm = -50
    assert dbm_of(driver) == pytest.approx(-50, abs=0.2)


def test_noise_is_not_taken_for_the_tone(reader):
    emulated, driver = reader("zero-span", dbm=None, reference_ppm=12)
    assert emulated.centre_hz == CARRIER
    emulated.dbm = -60
    driver.tune(CARRIER)
    assert emulated.centre_hz == pytest.approx(CARRIER * (1 + 12e-6), abs=500)


@pytest.mark.parametrize(("kind", "averages"), [("zero-span", 2), ("marker", 600)])
def test_the_noise_floor_is_averaged_as_power(reader, kind, averages):
    _, driver = reader(kind, dbm=None, driver={"averages": averages})
    assert dbm_of(driver) == pytest.approx(-150 + 10 * math.log10(30e3), abs=0.8)  # decibels would be 2.5 low


def test_a_meter_in_its_noise_reads_either_side_of_zero(reader):
    _, driver = reader("meter", dbm=None, driver={"averages": 4})
    readings = [driver.read_power().milliwatts for _ in range(100)]
    assert min(readings) < 0 < max(readings)
    assert np.std(readings) == pytest.approx(1e-7 / 2, rel=0.25)


@pytest.mark.parametrize("kind", KINDS[:2])
def test_a_low_reference_level_is_raised(reader, kind):
    emulated, driver = reader(kind, dbm=-12, left=["DISP:TRAC:Y:RLEV -50"])
    assert dbm_of(driver) == pytest.approx(-12, abs=0.2)
    assert emulated.reference_dbm == -10


@pytest.mark.parametrize("kind", KINDS)
def test_an_overload_is_reported_and_passes(reader, kind):
    emulated, driver = reader(kind, dbm=27)
    assert driver.read_power().overloaded
    emulated.dbm = 5
    assert dbm_of(driver) == pytest.approx(5, abs=0.2)


@pytest.mark.parametrize("kind", KINDS)
def test_a_reading_at_another_frequency_is_refused(reader, kind):
    emulated, driver = reader(kind)
    emulated.execute("FREQ 1e9" if kind == "meter" else "FREQ:CENT 1e9")
    error = failure(driver.read_power)
    assert (error.problem, "frequency from 553" in error.cause) == ("changed", True)
    assert "Tune it first" in failure(driver.read_power).cause
