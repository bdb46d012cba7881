import numpy as np
import pytest

from tests.testbed.exchange import lab
from tests.testbed.exchange.lab import table

M = lab.measure(12)
NAMES = [f"Sweep {number}.S2P" for number in range(1, 13)]
BACKWARDS = lab.Measured(M.pictures[::-1], M.responses[::-1], M.channel)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my sweeps").mkdir()
    for name, response in zip(NAMES, M.responses, strict=True):
        lab.save_touchstone(tmp_path / "my sweeps" / name, response, "DB")
    (tmp_path / "my sweeps" / "notes.txt").write_text("Room 3, door closed\n")
    return tmp_path / "my sweeps"


def test_patterns_in_the_names(reader, folder):
    for number, (name, pattern) in enumerate(zip(NAMES, M.hexes, strict=True)):
        (folder / name).rename(folder / f"ris_{number}_0x{pattern}.s2p")
    lab.save_touchstone(folder / "thru.s2p", 1)
    reader(folder)
    reader.check(M)
    assert "such as thru.s2p" in reader.notes


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (table("", M.hexes), M),
        (table("pattern", M.hexes), M),
        (table("", *M.bits.T, delimiter=" "), M),
        (table("n,pattern", range(12), M.hexes), M),
        (table("n,pattern", range(12, 0, -1), BACKWARDS.hexes), BACKWARDS),
        (
            table("File;Hex", [f"C:\\lab\\{n.lower()}" for n in NAMES[::-1]], BACKWARDS.hexes, delimiter=";"),
            BACKWARDS,
        ),
        (table("", NAMES[::-1], BACKWARDS.hexes), BACKWARDS),
    ],
    ids=range(7),
)
def test_patterns_in_a_table_beside_them(reader, folder, text, expected):
    (folder / "patterns.csv").write_text(text)
    reader(folder)
    reader.check(expected)


def test_a_table_elsewhere_and_the_nearest_frequency(reader, folder, tmp_path):
    np.save(tmp_path / "codebook.npy", M.pictures)
    reader(folder, "--table", tmp_path / "codebook.npy", "--carrier", "5.532e9")
    reader.check(M)
    assert "took 5.53 GHz as the carrier" in reader.notes


ANALYSERS = {
    "keysight": ("!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S43(DB),S43(DEG)", "{f},{db},{deg}", "END\n"),
    "rohde": (
        "# Version 1.00\n#\nfreq[Hz];re:Trc1_S11;im:Trc1_S11;re:Trc2_S21;im:Trc2_S21;",
        "{f};1;2;{re};{im};",
        "",
    ),
    "named trace": ("freq[Hz];db:Horn_2_S21;ang:Horn_2_S21;", "{f};{db};{deg};", ""),
    "receiver": ('BEGIN CH1_DATA\nFreq(Hz),"B,1(DB)","B,1(DEG)"', "{f},{db},{deg}", "END"),
    "ratio": ("freq[Hz];re:Trc1_b2/a1(P1);im:Trc1_b2/a1(P1);", "{f};{re};{im};", ""),
    "power: linear": ("freq[Hz];Trc1_S21[U];", "{f};{size};", ""),
    "power: fieldfox in watts": (
        "! DATA Freq,SA Clear-Write,SA Blank\n! FREQ UNIT Hz\n! DATA UNIT W\nBEGIN",
        "{f},{watts},0",
        "END",
    ),
    "power: spectrum": (
        "Type;FSV-30;\nCenter Freq;5530000000;Hz\nLevel Offset;0;dB\nx-Unit;Hz;\ny-Unit;dBm;\nValues;4;",
        "{f};{db};",
        "Trace 2;;\nTrace Mode;BLANK;\n",
    ),
    "older rohde": ("freq;dbTrc1_S21;angTrc1_S21;", "{f};{db};{deg};", ""),
    "copper mountain": (
        "! COPPER MOUNTAIN TECHNOLOGIES, S5065, 1, 19.1\n! Date: 01.02.2024 10:00:00\n"
        "! Stimulus(Hz), S21(Real), S21(Imag)",
        "{f}, {re}, {im}",
        "",
    ),
    "power: copper mountain": ("! Stimulus(Hz), S21(dB)", "{f}, {db}, 0", ""),
    "power: fieldfox": ("! FILETYPE CSV\n! DATA Freq,S21\n! FREQ UNIT Hz\nBEGIN", "{f},{db}", "END"),
    "power: ena": (
        '"# Channel 1"\n"# Trace 1"\nFrequency, Formatted Data, Formatted Data',
        "{f}, {db}, 0",
        "",
    ),
}


def polar(response):
    return {"db": 20 * np.log10(abs(response)), "deg": np.angle(response, deg=True)}


def save_traces(folder, analyser):
    header, row, end = ANALYSERS[analyser]
    for number, response in enumerate(M.responses, 1):
        points = [(5.53e9 + 1e7 * step, response * (0.9 + 0.3j) ** step**3) for step in (-1, 0, 1, 2)]
        rows = [
            row.format(f=f, re=y.real, im=y.imag, size=abs(y), watts=abs(y) ** 2 / 1e3, **polar(y))
            for f, y in points
        ]
        (folder / f"trace{number}.csv").write_text("\n".join([header, *rows, end]))
    (folder / "patterns.csv").write_text(table("pattern", M.hexes))
    (folder / "notes.txt").write_text("Room 3, door closed\n")


@pytest.mark.parametrize("analyser", ANALYSERS)
def test_an_analysers_own_files(reader, tmp_path, analyser):
    save_traces(tmp_path, analyser)
    reader(tmp_path)
    if analyser.startswith("power"):
        reader.check_powers(abs(M.responses) ** 2)
    else:
        reader.check(M)


def test_a_broken_trace_is_named(reader, tmp_path):
    save_traces(tmp_path, "keysight")
    assert "it has S43 and no S21" in reader.refuses(tmp_path, "--parameter", "S21")
    (tmp_path / "trace7.csv").write_text("Freq(Hz),S43(DB),S43(DEG)\n5530000000,-30,")
    assert "trace7.csv, line 2" in reader.refuses(tmp_path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("BEGIN CH1_DATA\nFreq,S21(DB)\n5.53e9,-3\nEND\nBEGIN CH2_DATA\nFreq,S21(DB)\n5.53e9,-9", "CH1, CH2"),
        ("x-Unit;Hz;\ny-Unit;dBm;\nValues;1;\n5.53e9;-3;\nValues;1;\n5.53e9;-9;", "line 6: a second trace"),
        ("! DATA Freq,S21\n! FREQ UNIT Hz\n! DATA UNIT deg\n5.53e9,-30\n5.54e9,-41", "found no responses"),
        ("Freq(Hz),S21 Real(U)\n5.53e9,-0.1\n5.54e9,-0.2", "found no responses"),
    ],
    ids=range(4),
)
def test_a_trace_that_is_not_one_response_is_refused(reader, tmp_path, text, cause):
    save_traces(tmp_path, "power: fieldfox")
    (tmp_path / "trace7.csv").write_text(text)
    assert cause in reader.refuses(tmp_path)


def test_a_files_number_need_not_end_its_name(reader, folder):
    for number, name in enumerate(NAMES, 1):
        (folder / name).rename(folder / f"cfg{number}_5530MHz.s2p")
    (folder / "patterns.csv").write_text(table("n,pattern", range(12, 0, -1), BACKWARDS.hexes))
    reader(folder)
    reader.check(BACKWARDS)


def test_what_does_not_pair_up_is_refused(reader, folder):
    assert "--table" in reader.refuses(folder)
    (folder / "patterns.csv").write_text(table("hex", M.hexes[1:]))
    assert "11 patterns for 12 responses" in reader.refuses(folder)
    (folder / "patterns.csv").write_text(table("file,hex", ["lost.s2p", *NAMES[1:]], M.hexes))
    assert "line 2, column file: the folder has no Touchstone file 'lost.s2p'" in reader.refuses(folder)
    (folder / "patterns.csv").write_text(table("hex", M.hexes))
    assert "--carrier" in reader.refuses(folder, surface=["--surface", "opensourceris"])
    assert "same phase" in reader.refuses(folder, "--parameter", "s12")
    (folder / NAMES[3]).write_text("# GHz S RI R 50\n5.53 0 0 nan 0 0 0 0 0\n")
    assert NAMES[3] in reader.refuses(folder)
    (folder / NAMES[3]).write_text("[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 1000000000\n")
    assert "limit of 99 ports" in reader.refuses(folder)
