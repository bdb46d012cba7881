import contextlib
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.bench.surface import SurfaceOptions
from testbed.errors import InputError
from testbed.exchange import ImportRequest, import_measurements
from tests.testbed.exchange import lab
from tests.testbed.exchange.lab import table

M = lab.measure()
H, RE, IM = M.hexes, M.responses.real, M.responses.imag
INDEX = range(1, len(H) + 1)
PLAIN = table("pattern,re,im", H, RE, IM)
MATLAB = [f"{z.real!r} {'+-'[z.imag < 0]} {abs(z.imag)!r}i" for z in M.responses.tolist()]


def joined(separator, rows=M.bits):
    return [separator.join(map(str, row)) for row in rows]


def elements(form, start=0):
    return ",".join(form.format(index + start) for index in range(256))


def saved_by_numpy(**options):
    text = io.StringIO()
    np.savetxt(text, np.column_stack([M.bits, RE, IM]), **options)
    return text.getvalue()


def swept():
    rows = [
        (h, f, z if f == 5.53 else 1j * f) for h, z in zip(H, M.responses, strict=True) for f in (5.5, 5.53)
    ]
    return table("hex,freq (GHz),S21", *zip(*rows, strict=True))


FORMS = {
    "plain": PLAIN,
    "command": table("Config,S21_dB,S21_deg", [f"!0x{h}" for h in H], M.db, M.degrees),
    "reply": table("hex,Magnitude (dB),Phase (°)", [f"#0X{h}" for h in H], M.db, M.degrees),
    "python": table(",state,y", range(24), [hex(int(h, 16)) for h in H], M.responses.tolist()),
    "matlab": table("Pattern,response", H, MATLAB),
    "index and IQ": table("i,codeword,I,Q", INDEX, joined(""), RE, IM),
    "numbered patterns": table("pattern,bits,real(S21),imag(S21)", INDEX, joined(" "), RE, IM),
    "lists": table("states,h", [f'"{row.tolist()}"' for row in M.bits], M.responses),
    "semicolons in a cell": table("states,re,im", joined(";"), RE, IM),
    "from one": table(
        "states,|S21|,phase_rad", joined(" ", M.bits + 1), abs(M.responses), np.angle(M.responses)
    ),
    "signs": table("states,mag,phase", joined(" ", 1 - 2 * M.bits), M.db, M.degrees),
    "phases": table("config,re,im", joined(" ", 180 * M.bits), RE, IM),
    "bytes": table("hex,re,im", [bytes.fromhex(h).hex(" ") for h in H], RE, IM),
    "a column each": table(f"run,{elements('s{}')},re,im", INDEX, *M.bits.T, RE, IM),
    "booleans": table(f"{elements('Element {}', 1)},S21", *(M.bits.T == 1), M.responses),
    "a grid of columns": table(
        ",".join(f"r{r}c{c}" for r in range(16) for c in range(16)) + ",re,im", *M.bits.T, RE, IM
    ),
    "savetxt": saved_by_numpy(header=elements("e{}").replace(",", " ") + " re im"),
    "no header": table("", H, MATLAB),
    "unknown names": table("Muster;Messwert", H, M.responses, delimiter=";"),
    "four parameters": table("hex,s11_re,s11_im,s21_re,s21_im", H, IM, RE, RE, IM),
    "both forms": table("hex,re,im,power_dbm,time", H, RE, IM, M.db, ["12:00:01"] * 24),
    "empty remarks": table("hex,y,remarks", H, MATLAB, [""] * 24),
    "spaces after commas": table("pattern, mag dB, phase deg", H, M.db, M.degrees, delimiter=", "),
    "settings": table("hex,power_dBm,angle_deg,mag,phase", H, [-10] * 24, [30] * 24, M.db, M.degrees),
    "swept": swept(),
    "keysight": "!CSV A.01.01\n\nBEGIN CH1_DATA\n" + table("hex,S43(REAL),S43(IMAG)", H, RE, IM) + "END\n\n",
    "keysight's display": table("hex,S21 Log Mag(dB),S21 Phase(°)", H, M.db, M.degrees),
    "rohde": table("hex;mag:Trc1_S21;ang:Trc1_S21;", H, abs(M.responses), M.degrees, delimiter=";"),
    "units in cells": table("hex,level,phase", H, [f"{x} dB" for x in M.db], [f"{x}°" for x in M.degrees]),
    "german": "Messung, S21; Raum 3\n\n" + PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "tabs": "Frequency\t5.53e9\n" + PLAIN.replace(",", "\t") + "\t\t\n",
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "my table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_rows(reader, saved, form):
    reader(saved(FORMS[form]))
    reader.check(M)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(reader, saved, encoding):
    reader(saved(FORMS["reply"], encoding))
    reader.check(M)


@pytest.mark.parametrize(
    ("text", "doubt", "options"),
    [
        (table("hex,db,phase", H, M.db, np.angle(M.responses)), "radians or degrees", "--radians phase"),
        (table("hex,old,re,im", H, H[::-1], RE, IM).replace("old", "config"), "--patterns", "--patterns hex"),
        (table("hex,y,h", H, M.responses, 2 * M.responses), "choose with --response", "--response y"),
        (table("", H, RE, IM), "--real and --imag", "--real 2 --imag 3"),
        (saved_by_numpy(delimiter=","), "--real and --imag", "--real 257 --imag 258"),
        (table("hex,Pegel,Winkel", H, M.db, M.degrees), "--db or --linear", "--db pegel --degrees winkel"),
    ],
    ids=range(6),
)
def test_a_doubt_is_refused_until_an_option_settles_it(reader, saved, text, doubt, options):
    assert doubt in reader.refuses(saved(text))
    reader(saved(text), *options.split())
    reader.check(M)


def test_what_is_inferred_is_said(reader, saved):
    reader(saved(FORMS["signs"]))
    assert all(words in reader.notes for words in ("'mag' as dB", "'phase' as degrees", "as signs"))


def test_a_large_magnitude_with_no_unit_is_refused(reader, saved):
    assert "linear or in dB" in reader.refuses(saved(table("hex,mag,deg", H, M.db + 80, M.degrees)))


def test_a_table_without_patterns_says_so(reader, saved):
    text = table("Beam az ; el,rx=-3,rx=0", [f"{n}° ; {-n}°" for n in INDEX], M.db.round(2), M.db.round(1))
    assert "no patterns of 256 elements among 'Beam az ; el', 'rx=-3', 'rx=0'" in reader.refuses(saved(text))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (H[2], "1.11111E+63", "line 4, column pattern: '1.11111e+63' is not a pattern: a spreadsheet"),
        (H[2], "0", "perhaps a spreadsheet"),
        (H[2], H[2][:-1], "63 characters"),
        (H[2], "[0 1 1 ... 0 1 0]", "NumPy has shortened it"),
        (H[2], "0 " * 255 + "1", "hex strings and lists of states are mixed"),
        (H[2], "\x1b[2J", "line 4: binary data"),
        (str(IM[2]), "NaN", "line 4, column im: 'NaN' is not a finite number"),
        (str(IM[2]), "(0.5)", "line 4, column im: '(0.5)' is not a number"),
        (str(IM[2]), "", "line 4, column im: a number is missing"),
        (str(IM[2]), "1e300", "line 4, column re: the response is NaN, infinite or beyond any level"),
    ],
    ids=range(10),
)
def test_a_bad_cell_is_named(reader, saved, old, new, cause):
    assert cause in reader.refuses(saved(PLAIN.replace(old, new)))


def test_a_cut_hex_string_is_not_padded(reader, saved):
    hexes = ["0x0" + H[0][1:], "0x" + H[1][:-1], *("0x" + h for h in H[2:])]
    assert "line 3, column hex: it has 63 hex digits" in reader.refuses(saved(table("hex,y", hexes, MATLAB)))


def test_a_state_that_the_surface_lacks_is_named(reader, saved):
    bits = M.bits.copy()
    bits[5, 9] = 3
    cause = reader.refuses(saved(table("states,y", joined(" ", bits), MATLAB)))
    assert "line 7, column states: 3 is not one of the surface's states, 0 to 1" in cause


def test_a_misspelt_column_gets_a_suggestion(reader, saved):
    assert "did you mean 'pattern'?" in reader.refuses(saved(PLAIN), "--patterns", "patern")


def test_a_carrier_outside_the_sweep_is_refused(reader, saved):
    assert "it covers 5.5 to 5.53 GHz" in reader.refuses(saved(swept()), "--carrier", "5.8GHz")


PIECES = [
    "hex",
    "re",
    "im",
    "y",
    "db",
    "deg",
    "f",
    "e0",
    "0xF",
    "1",
    "0",
    "1+2j",
    "nan",
    "1e9",
    '"',
    "#",
    " ",
    "",
]


@given(
    st.lists(st.lists(st.sampled_from(PIECES), min_size=1, max_size=5), max_size=6), st.sampled_from(",; \t")
)
def test_any_text_is_read_or_refused_in_words(tmp_path_factory, rows, delimiter):
    folder = tmp_path_factory.mktemp("fuzz")
    (folder / "t.csv").write_text("\n".join(map(delimiter.join, rows)))
    request = ImportRequest(folder / "t.csv", folder / "t.h5", SurfaceOptions(irs={"elements": (2, 2)}))
    with contextlib.suppress(InputError):
        assert import_measurements(request)["status"] == "complete"
