import random
import socket
from contextlib import closing

import numpy as np
import pytest
import skrf
from hypothesis import given, settings
from hypothesis import strategies as st
from pymeasure.instruments.agilent import Agilent8257D
from pymeasure.instruments.keysight import KeysightE36312A
from pymeasure.instruments.rohdeschwarz import FSL
from skrf.vi.vna.cmt.cobalt import Cobalt
from skrf.vi.vna.keysight import PNA
from skrf.vi.vna.rohde_schwarz import ZNA

from sims.devices.faults import FaultInjector, Faults
from sims.devices.instruments import Analyser, Generator, Supply, Turntable, Vna

SOCKET = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n", "timeout": 10_000}
# PyMeasure warns about its own classes.
pymeasure = pytest.mark.filterwarnings("ignore:It is not known whether this device:FutureWarning")


def injector(**faults):
    return FaultInjector(Faults(**faults), 0, "instrument")


def delay_line(frequencies, power_dbm, bandwidth_hz):
    return 0.01 * np.exp(-2j * np.pi * frequencies * 3.3e-9)


def vna(model, sweep=delay_line):
    return Vna(model, injector(), 0, sweep)


@pymeasure
def test_pymeasure_drives_the_generator():
    emulated = Generator(injector(), 0)
    generator = Agilent8257D(emulated.serve(), **SOCKET)
    with closing(generator.adapter):
        generator.frequency, generator.power = 25e9, -3.5
        generator.enable()
        assert (generator.frequency, generator.power, generator.is_enabled) == (25e9, -3.5, True)
    assert (emulated.frequency_hz, emulated.power_dbm, emulated.on, emulated.errors) == (25e9, -3.5, True, [])


@pymeasure
def test_pymeasure_drives_the_supply():
    emulated = Supply(injector(), 0, load_ohms=50)
    supply = KeysightE36312A(emulated.serve(), **SOCKET)
    with closing(supply.adapter):
        supply.ch_2.voltage_setpoint, supply.ch_2.current_limit, supply.ch_2.output_enabled = 12, 1, True
        assert (supply.ch_2.voltage, supply.ch_2.current, supply.ch_1.voltage) == (12, 0.24, 0)
        supply.ch_2.current_limit = 0.1
        assert (supply.ch_2.voltage, supply.ch_2.current) == (5, 0.1)
    assert emulated.errors == []


@pymeasure
def test_pymeasure_drives_the_analyser():
    emulated = Analyser(injector(), 0, lambda: (5.5301e9, -27.0))
    analyser = FSL(emulated.serve(), **SOCKET)
    with closing(analyser.adapter):
        analyser.freq_center, analyser.freq_span, analyser.res_bandwidth = 5.53e9, 1e6, 1e3
        analyser.continuous_sweep_enabled = False
        analyser.single_sweep()
        marker = analyser.create_marker()
        marker.write("MAX")
        assert (marker.x, marker.y) == (5.5301e9, pytest.approx(-27, abs=0.2))
        assert np.median(analyser.read_trace()[1]) == pytest.approx(-150 + 30 - 1.6, abs=1)
    assert emulated.errors == []


@pytest.mark.parametrize(("model", "driver"), [("pna", PNA), ("zna", ZNA), ("copper-mountain", Cobalt)])
def test_scikit_rf_drives_each_vna(model, driver):
    emulated = vna(model)
    analyser = driver(emulated.serve())
    with closing(analyser._resource):
        analyser._resource.timeout = 10_000
        analyser.write("OUTP ON")
        analyser.ch1.frequency = skrf.Frequency(5, 6, 11, "GHz")
        network = analyser.ch1.get_sdata(2, 1)
        analyser.check_errors()
    assert network.s.ravel() == pytest.approx(delay_line(np.linspace(5e9, 6e9, 11), 0, 0))


@pytest.mark.parametrize(
    "message",
    [
        "FREQ 2e9",
        ":source:frequency:cw 2 GHz",
        "SOUR1:FREQ:FIX 2000MHZ\r",
        "SOUR:POW -3;FREQ +.2E10;",
        "OUTP:STAT 0;*WAI;STAT OFF;:FREQ\t2e6 khz",
    ],
)
def test_every_spelling_of_a_command_is_taken(message):
    generator = Generator(injector(), 0)
    assert generator.execute(message) == b""
    assert (generator.frequency_hz, generator.errors) == (2e9, [])


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("FREQU 2e9", -113),
        ("SOUR2:FREQ 2e9", -113),
        ("OUTP:STAT OFF;FREQ 2e9", -113),
        ("BOGUS;:FREQ 2e9;*OPC?", -113),
        ("FREQ2e9", -102),
        ("FREQ '2e9", -102),
        ("FREQ", -109),
        ("FREQ 2,5e9", -108),
        ("FREQ 2 V", -131),
        ("FREQ nan", -104),
        ("FREQ 1e999", -222),
        ("POW 40", -222),
        ("OUTP YES", -224),
    ],
)
def test_a_mistake_changes_nothing_and_is_only_queued(message, code):
    generator = Generator(injector(), 0)
    assert generator.execute(message) == b""
    assert (generator.frequency_hz, generator.errors) == (1e9, [code])


def test_the_error_queue_is_bounded():
    generator = Generator(injector(), 0)
    for _ in range(30):
        generator.execute("BOGUS")
    assert generator.errors == [-113] * 19 + [-350]


@pytest.mark.parametrize("model", ["pna", "zna", "copper-mountain"])
def test_each_vna_takes_only_its_own_dialect(model):
    dialects = {
        "pna": ["CALC1:PAR:EXT 'm',S21", "SENS1:SWE:MODE SING"],
        "zna": ["CALC1:PAR:SDEF 'm','S21'", "INIT1:CONT OFF;IMM"],
        "copper-mountain": ["CALC1:PAR1:DEF S21", "TRIG:SOUR BUS;SING", "CALC1:SEL:DATA:SDAT?"],
    }
    for family, messages in dialects.items():
        for message in messages:
            analyser = vna(model)
            analyser.execute(message)
            assert bool(analyser.errors) == (family != model), message


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("pna", "CALC1:PAR:EXT 'CH1_S11_1',S21"),
        ("zna", "INIT1:IMM"),
        ("copper-mountain", "TRIG:SING"),
        ("copper-mountain", "FORM:DATA REAL"),
    ],
)
def test_a_vna_refuses_what_its_state_does_not_allow(model, message):
    analyser = vna(model)
    analyser.execute(message)
    assert len(analyser.errors) == 1


def test_a_trace_is_stale_until_a_new_sweep_has_ended():
    level = [1]
    analyser = vna("zna", lambda frequencies, *_: np.full(len(frequencies), level[0]))
    analyser.execute("OUTP ON;INIT:CONT OFF;:SENS:SWE:POIN 100;:SENS:BWID 1;:INIT;*WAI")
    level[0] = 2
    firsts = [
        float(analyser.execute(f"{before}:CALC:DATA? SDATA").split(b",")[0])
        for before in ("", "INIT;", "*WAI;")
    ]
    assert firsts == [1, 1, 2]


def test_lasting_faults_show_at_the_terminals():
    generator, supply = (
        Generator(injector(generator_off=True), 0),
        Supply(injector(surface_unpowered=True), 0, 50),
    )
    assert generator.execute("OUTP ON;OUTP?") == b"0\n"
    assert [float(x) for x in supply.execute("VOLT 5;OUTP 1;MEAS:VOLT?;CURR?").split(b";")] == [5, 0]


def test_a_message_cut_short_is_not_carried_out():
    generator = Generator(injector(), 0)
    _, host, port, _ = generator.serve().split("::")
    with socket.create_connection((host, int(port))) as client:
        client.sendall(b"POW -20\nPOW -2")
        client.shutdown(socket.SHUT_WR)
        assert client.recv(1) == b""
    assert generator.power_dbm == -20


INSTRUMENTS = {
    "generator": lambda: Generator(injector(), 0),
    "supply": lambda: Supply(injector(), 0, 50),
    "analyser": lambda: Analyser(injector(), 0, lambda: (1e9, 0.0)),
    "turntable": lambda: Turntable(injector(), 0, lambda degrees: None),
    **{model: lambda model=model: vna(model) for model in ("pna", "zna", "copper-mountain")},
}
PARAMETERS = ["0", "1", "-1", "3", "1e9", "1e999", "MIN", "ON", "BUS", "SING", "REAL", "64", "SDATA", "S21"]
PARAMETERS += [
    "'Trc1'",
    "'CH1_S11_1'",
    "'S21'",
    "TRACE1",
    "(@2)",
    "(@9)",
    "'",
    "(",
    "",
    "'\xff'",
    "\xb2",
    "\x00",
]


@pytest.mark.parametrize("kind", INSTRUMENTS)
@settings(max_examples=25)
@given(noise=st.binary(max_size=40), seed=st.integers(0, 2**32))
def test_no_message_breaks_an_instrument(kind, noise, seed):
    instrument, rng = INSTRUMENTS[kind](), random.Random(seed)
    headers = [pattern.translate(dict.fromkeys(b"[]#")).replace("|", ":") for pattern in instrument._commands]
    instrument.execute(noise.decode("latin-1"))
    for _ in range(40):
        parameters = ",".join(rng.choices(PARAMETERS, k=rng.choice([0, 1, 1, 2])))
        instrument.execute(f"{rng.choice(headers)} {parameters}")
    assert instrument.execute("*CLS;*OPC?;:SYST:ERR?") == b'1;+0,"No error"\n'
