import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.files import parse_quantity


@pytest.mark.parametrize(
    "written",
    [5.53e9, 5_530_000_000, "5.53e9", "5.53 GHz", "5,53 GHz", "5530mhz", "5 530\u00a0MHz", "5,530,000 kHz"],
)
def test_every_spelling_of_a_carrier_is_the_same_float(written):
    assert parse_quantity(written, "Hz") == 5.53e9


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        ("−10 dBm", "dBm", -10),
        ("100 mW", "dBm", 20),
        ("20 mm", "m", 0.02),
        ("5 ms", "ms", 5),
        ("250 µs", "ms", 0.25),
        ("2 s", "ms", 2000),
        ("500 mA", "A", 0.5),
        ("3,3V", "V", 3.3),
        ("150°", "deg", 150),
        (f"{math.pi} rad", "deg", 180),
    ],
)
def test_units_are_converted(written, unit, value):
    assert parse_quantity(written, unit) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("written", "unit", "cause"),
    [
        ("5,530 MHz", "Hz", "ambiguous: write 5.530 MHz or 5530 MHz"),
        ("5 V", "Hz", "'V' does not fit here; use Hz"),
        ("3 dB", "dBm", "does not fit"),
        ("0 W", "dBm", "above zero"),
        (math.nan, "V", "not a finite"),
        ("-inf", "dB", "not a finite"),
        ("1e999", "Hz", "not a finite"),
        (10**400, "Hz", "not a finite"),
        (True, "V", "not a number"),
        ("five", "V", "not a number"),
        ("", "V", "missing"),
    ],
)
def test_what_is_unclear_is_refused(written, unit, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(written, unit)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_floats_come_back_exactly(value):
    assert parse_quantity(f"{value!r} Hz", "Hz") == value


@settings(max_examples=200)
@given(st.text("0123456789+-−.,eE _'GHzdBmWµ°٣²\n", max_size=12), st.sampled_from(["Hz", "dBm", "deg", ""]))
def test_any_text_gives_a_finite_number_or_an_input_error(text, unit):
    with suppress(InputError):
        assert math.isfinite(parse_quantity(text, unit))
