import numpy as np
import pytest
import scipy.io

from drivers.irs import opensourceris
from testbed.bench import wiring
from testbed.bench.pattern_files import load_patterns, pattern_as_csv, pattern_as_hex
from testbed.bench.surface import surface_bench
from testbed.errors import InputError


def bench(**irs):
    return surface_bench({"model": "mine", **irs}, 5.53e9)


SMALL = bench(elements=(4, 3))
PICTURES = np.random.default_rng(0).integers(2, size=(5, 3, 4))  # as seen from the front
BITS, STATES = PICTURES.reshape(5, -1), PICTURES.transpose(0, 2, 1).reshape(5, -1)
HEXES = [f"{int(''.join(map(str, row)), 2):03X}" for row in BITS]


def lines(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(HEXES),
        "# beams\n" + "".join(f"!0x{each}\r\n" for each in HEXES),
        lines(BITS, ""),
        lines(BITS),
        lines(BITS + 1, " "),
        lines(1 - 2 * BITS, ";"),
        lines(180 * BITS, "\t"),
        lines([range(12), *BITS]),
        lines([["", *range(12)], *([row, *bits] for row, bits in enumerate(BITS))]),
        lines([[f"e{n}" for n in range(12)], *BITS]),
        "pattern\n" + "".join(f"0x{each}\n" for each in HEXES),
        "pattern,re,im\n" + "".join(f"0x{each},0.1,0.2\n" for each in HEXES),
        "\n".join(map(lines, PICTURES)),
    ],
    ids=range(13),
)
def test_each_form_of_text(tmp_path, text):
    (tmp_path / "beams.csv").write_text(text)
    notes = []
    loaded = load_patterns("beams.csv", SMALL, notes.append, tmp_path)
    np.testing.assert_array_equal(loaded.states, STATES)
    assert loaded.labels is None
    assert "element order" in notes[0]
    assert "--" not in "".join(notes)


@pytest.mark.parametrize("array", [BITS, BITS.T, PICTURES, np.exp(1j * np.pi * BITS), np.array(HEXES)])
def test_each_form_of_array(tmp_path, array):
    np.save(tmp_path / "beams.npy", array)
    scipy.io.savemat(tmp_path / "beams.mat", {"codebook": array, "carrier": 5.53e9})
    for name in ("beams.npy", "beams.mat"):
        np.testing.assert_array_equal(load_patterns(tmp_path / name, SMALL).states, STATES)


def test_one_pattern(tmp_path):
    np.savez(tmp_path / "best.npz", flat=BITS[0], picture=PICTURES[0])
    (tmp_path / "best.txt").write_text(lines(PICTURES[0], ""))
    for source in (HEXES[0], f"0x{HEXES[0]}", str(BITS[0]), "best.npz:flat", "best.npz:picture", "best.txt"):
        np.testing.assert_array_equal(load_patterns(source, SMALL, folder=tmp_path).states, STATES[:1])
    assert load_patterns("1" * 1024, bench(elements=(32, 32))).states.all()
    with pytest.raises(InputError, match="choose with FILE:NAME"):
        load_patterns(tmp_path / "best.npz", SMALL)


@pytest.mark.parametrize("header", ["label,pattern", "Richtung,Muster"])
def test_labels(tmp_path, header):
    labels = ("left", "right 20°", "up", "down", "off")
    rows = [[header], *([label, f"0x{each}"] for label, each in zip(labels, HEXES, strict=True))]
    (tmp_path / "beams.csv").write_text(lines(rows), "utf-8")
    loaded = load_patterns(tmp_path / "beams.csv", SMALL)
    np.testing.assert_array_equal(loaded.states, STATES)
    assert loaded.labels == labels


def test_a_surface_of_whole_columns():
    columns = bench(model="opensourceris", control="column")
    for text in ("0x" + "8001" * 16, "0x8001", "1" + "0" * 14 + "1"):
        assert np.flatnonzero(load_patterns(text, columns).states[0]).tolist() == [0, 15]
    assert pattern_as_hex(load_patterns("0x8001", columns).states[0], columns) == "0x" + "8001" * 16
    with pytest.raises(InputError, match="splits column 16"):
        load_patterns("0x" + "8001" * 15 + "8000", columns)


def test_hex_is_what_the_driver_sends():
    board, picture = bench(model="opensourceris"), np.random.default_rng(1).integers(2, size=(16, 16))
    assert pattern_as_hex(picture.T.ravel(), board) == opensourceris.format_pattern(picture.ravel())


@pytest.mark.parametrize(
    "irs",
    [
        {"model": "opensourceris", "tiles": (2, 1), "mirror": "horizontal"},
        {"model": "opensourceris", "tiles": (1, 2), "control": "row"},
        {"elements": (7, 5), "order": "serpentine"},
        {"elements": (6, 3), "tiles": (2, 1), "order": "columns"},
        {"elements": (8, 4), "control": "column", "mirror": "both"},
        {"elements": (8, 4), "control": "column", "options": {"line_per_element": True}},
        {"elements": (3, 1), "order": (2, 0, 1)},
        {"elements": (5, 4), "phase_bits": 2, "off_state": True},
        {"elements": (128, 128)},
    ],
    ids=range(9),
)
def test_what_is_written_reads_back(tmp_path, irs):
    surface = bench(**irs)
    system = wiring.system_of(surface)
    states = np.random.default_rng(2).integers(len(system.states), size=system.irs.size)
    for write in (pattern_as_csv, pattern_as_hex)[: 1 + (len(system.states) == 2)]:
        (tmp_path / "best.txt").write_text(write(states, surface) + "\n")
        for source in (tmp_path / "best.txt", write(states, surface)):
            np.testing.assert_array_equal(load_patterns(source, surface).states, [states])


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("beams.csv", "no such file"),
        ("0x12345", "is not a pattern"),
        ("0 1 2 0 1 0 1 0 1 0 1 0", "2 is not one of the surface's states"),
        ("cut.txt", "line 2"),
        ("0110", "a whole column, say so with irs.control"),
    ],
)
def test_refusals(tmp_path, source, cause):
    (tmp_path / "cut.txt").write_text("010101010101\n01010101010\n010101010111\n")
    with pytest.raises(InputError, match=cause):
        load_patterns(source, SMALL, folder=tmp_path)
