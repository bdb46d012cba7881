import tomllib
from contextlib import suppress
from typing import Any, Literal

import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import Field

from sims.impairments import Impairments
from testbed.errors import InputError
from testbed.files.documents import Dbm, Hertz, Section, parse_document, read_document
from testbed.files.lenient_toml import parse_toml


class Radio(Section):
    kind: Literal["pluto", "ad9361"]
    power: Dbm = Field(default=0, le=10)
    options: dict[str, Any] = Field(default_factory=dict)


class Analyser(Section):
    kind: Literal["vna"]
    points: int = 201


class Bench(Section):
    carrier: Hertz = 1e9
    sweep: tuple[Hertz, ...] = ()
    scene: str = ""
    radios: tuple[Radio, ...] = ()
    link: Radio | Analyser | None = None
    impairments: Impairments = Impairments()


def parse(text):
    return parse_document(text, Bench, "b.toml")


def test_a_file_typed_in_a_word_processor_is_read(tmp_path):
    text = """Carrier\u00a0= 5,53 GHz  # Büro
    sweep = [5.2 GHz, 5.3e9,
             "5400 MHz"]
    [[Radios]]
    KIND = “Pluto”
    power = −10 dBm
    options = {Fast = True, uri = ip:pluto.local}
    [LINK]
    kind = VNA
    [Impairments]
    Drift-Deg = 0,5
    """
    (tmp_path / "b.toml").write_text(text, encoding="utf-16", newline="\r\n")
    assert read_document(tmp_path / "b.toml", Bench) == Bench(
        carrier=5.53e9,
        sweep=(5.2e9, 5.3e9, 5.4e9),
        radios=(Radio(kind="pluto", power=-10, options={"fast": True, "uri": "ip:pluto.local"}),),
        link=Analyser(kind="vna"),
        impairments=Impairments(drift_deg=0.5),
    )


@pytest.mark.parametrize(
    "path", [r"C:\new\table 1.csv", r"C:\Users\lab", r"runs\new.csv", r"\\nas\runs\a.csv", "D:\\runs\\"]
)
@pytest.mark.parametrize("form", ['"{}"', "'{}'", "{}", "“{}”"])
def test_windows_paths_keep_their_backslashes(path, form):
    assert parse(f"scene = {form.format(path)}\n").scene == path


@pytest.mark.parametrize("encoding", ["cp1251", "cp932", "gbk"])
def test_another_script_is_passed_over_in_a_comment_and_refused_in_a_value(tmp_path, encoding):
    file = tmp_path / "b.toml"
    file.write_text("```toml\ncarrier = 5 GHz  # частота\n```\n", encoding=encoding)
    assert read_document(file, Bench).carrier == 5e9
    file.write_text(
        "scene = 'цех.csv'" if encoding == "cp1251" else "scene = '工場内部.csv'", encoding=encoding
    )
    with pytest.raises(InputError, match=r"scene: .* save the file as UTF-8"):
        read_document(file, Bench)


def test_escapes_that_are_meant_still_work():
    assert parse(r'scene = "C:\\new\\a.csv"').scene == r"C:\new\a.csv"
    assert parse(r'scene = "*OPC?\r\n"').scene == "*OPC?\r\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("carier = 1", "b.toml: unknown key 'carier'; did you mean 'carrier'?"),
        ("drift_deg = 1", "b.toml: 'drift_deg' belongs in the table [impairments]"),
        ("[impairments]\ndrift = 1", "b.toml: impairments: unknown key 'drift'; did you mean 'drift_deg'?"),
        ("[impairments]\ndrift_deg = nan", "impairments.drift_deg: 'nan' is not a finite number"),
        ("[impairments]\ndead_elements = true", "dead_elements: needs a number, not true"),
        (
            "[[radios]]\nkind = 'pluto'\n[[radios]]\nkind = 'plto'",
            "radios[2].kind: unknown value 'plto'; did you",
        ),
        ("[[radios]]\npower = 1", "radios[1].kind: missing"),
        ("[[radios]]\nkind = 'pluto'\npower = 1 W", "radios[1].power: should be less than or equal to 10"),
        ("[link]\nkind = 'vna'\npoints = 1.5", "link.points: needs a whole number"),
        ("[radios]\nkind = 'pluto'", "radios: needs double brackets: [[radios]]"),
        ("carrier = 5 V", "carrier: the unit 'V' does not fit here"),
        ("carrier = 1\nCARRIER = 2", "carrier: given twice"),
        ("carrier = 1\ncarrier = 2", "line 2: 'carrier = 2': this is given twice"),
        ("\nsweep = [5,2 GHz, 5,5 GHz]", "line 2: a comma between digits is ambiguous"),
        ("sweep = 5 GHz", "sweep: needs a list in square brackets"),
        ("\n\ncarrier: 5", "line 3: 'carrier: 5': expected '='"),
        ("a." * 100_000 + "a = 1", "nested too deeply"),
        ("sweep = " + "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_errors_name_the_place_and_the_cause(text, message):
    with pytest.raises(InputError) as caught:
        parse(text)
    assert message in str(caught.value)


WORDS = st.text("ab 1,=#[]{}'\"\\“”\n", max_size=8)
VALUES = st.recursive(
    WORDS | st.integers() | st.booleans() | st.floats(allow_nan=False) | st.datetimes(),
    lambda values: st.lists(values, max_size=3) | st.dictionaries(WORDS, values, max_size=3),
    max_leaves=8,
)


@settings(max_examples=100)
@given(st.dictionaries(WORDS, VALUES, max_size=4))
def test_valid_toml_keeps_its_meaning(document):
    text = tomlkit.dumps(document)
    assert parse_toml(text, "t") == tomllib.loads(text)


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([*Bench.model_fields, "kind", "vna", " = ", "5 GHz", '"""', *"[]{}\"'“”,.#\\\n1"])
    )
)
def test_any_text_gives_a_model_or_an_input_error(pieces):
    with suppress(InputError):
        assert isinstance(parse("".join(pieces)), Bench)
