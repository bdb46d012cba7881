import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.irs.layout import CONTROLS, MIRRORS, ORDERS, wiring
from drivers.irs.opensourceris import parse_pattern


def front_view(shape, **options):
    return wiring(shape, **options).reshape(shape).T.tolist()


@pytest.mark.parametrize(
    ("options", "picture"),
    [
        ({}, [[0, 1, 2], [3, 4, 5]]),
        ({"order": "columns"}, [[0, 2, 4], [1, 3, 5]]),
        ({"order": "serpentine"}, [[0, 1, 2], [5, 4, 3]]),
        ({"order": [1, 2, 3, 4, 5, 0]}, [[1, 2, 3], [4, 5, 0]]),
        ({"mirror": "horizontal"}, [[2, 1, 0], [5, 4, 3]]),
        ({"mirror": "vertical"}, [[3, 4, 5], [0, 1, 2]]),
        ({"mirror": "both"}, [[5, 4, 3], [2, 1, 0]]),
        ({"control": "row"}, [[0, 0, 0], [1, 1, 1]]),
        ({"control": "column"}, [[0, 1, 2], [0, 1, 2]]),
        ({"control": "column", "order": [2, 0, 1]}, [[2, 0, 1], [2, 0, 1]]),
        ({"control": "column", "tiles": (1, 2)}, [[0, 1, 2], [3, 4, 5]]),
        ({"control": "row", "tiles": (3, 1)}, [[0, 2, 4], [1, 3, 5]]),
    ],
)
def test_lines_as_seen_from_the_front(options, picture):
    assert front_view((3, 2), **options) == picture


def test_boards_are_counted_in_reading_order_and_mirrored_one_by_one():
    assert front_view((4, 4), tiles=(2, 2), mirror="horizontal") == [
        [1, 0, 5, 4],
        [3, 2, 7, 6],
        [9, 8, 13, 12],
        [11, 10, 15, 14],
    ]


def test_the_default_gives_the_examples_in_the_opensourceris_manual():
    across, down = np.divmod(np.arange(256), 16)
    assert np.array_equal(parse_pattern("FF00" * 16)[wiring((16, 16))], across < 8)
    assert np.array_equal(parse_pattern("F" * 32 + "0" * 32)[wiring((16, 16))], down < 8)


@given(
    st.tuples(*[st.integers(1, 4)] * 4),
    st.sampled_from(ORDERS),
    st.sampled_from(list(MIRRORS)),
    st.sampled_from(CONTROLS),
)
def test_every_line_drives_its_share_of_the_elements(sizes, order, mirror, control):
    across, down, *tiles = sizes
    shape = (across * tiles[0], down * tiles[1])
    lines = wiring(shape, tiles=tiles, order=order, mirror=mirror, control=control)
    assert set(np.bincount(lines)) == {{"element": 1, "row": across, "column": down}[control]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tiles": (2, 1)}, "do not split"),
        ({"tiles": (0, 1)}, "counts from 1"),
        ({"order": "spiral"}, "rows, columns, serpentine"),
        ({"order": [1, 2, 3, 4, 5, 6]}, "0 to 5, exactly once"),
        ({"mirror": "left"}, "mirror must be"),
        ({"control": "pixel"}, "control must be"),
    ],
)
def test_impossible_layouts_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        wiring((3, 2), **options)
