import pytest

from testbed.files.ranges import parse_range, range_spelling


@pytest.mark.parametrize(
    ("text", "unit", "values"),
    [
        ("0 to 0.3 step 0.1", "", [0, 0.1, 0.2, 0.3]),
        ("20° TO −20° step 20", "deg", [20, 0, -20]),
        ("5.5 GHz to 5.6 GHz step 50 MHz", "Hz", [5.5e9, 5.55e9, 5.6e9]),
        ("by the door", "deg", None),
    ],
)
def test_a_range_has_both_its_ends(text, unit, values):
    assert parse_range(text, unit) == values


@pytest.mark.parametrize(
    ("slip", "unit", "meant"),
    [
        ("-20 to 20", "deg", "-20 to 20 step 10"),
        ("-60:10:60", "deg", "-60 to 60 step 10"),
        ("-60:60:10", "deg", "-60 to 60 step 10"),
        ("0:100:10", "", "0 to 100 step 10"),
        ("0:10:100", "", "0 to 100 step 10"),
        ("0..8", "", "0 to 8 step 2"),
        ("from 0 dB to 30 dB in steps of 5", "dB", "0 dB to 30 dB step 5"),
        ("5 GHz to 6 GHz", "Hz", "5 GHz to 6 GHz step 200 MHz"),
        ("door to window", "deg", None),
        ("-20", "deg", None),
        ("0 to 8 step 2", "", None),
    ],
)
def test_a_slip_gets_a_spelling_that_works(slip, unit, meant):
    assert range_spelling(slip, unit) == meant
    assert meant is None or len(parse_range(meant, unit)) > 1
