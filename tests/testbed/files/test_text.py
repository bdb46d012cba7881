import subprocess
import sys
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.files import read_text

TEXT = "# Büro, 20 °C\nlink,gain_db\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, line_end):
    file = tmp_path / "a name with spaces.csv"
    file.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(file) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04rest", "workbook"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"one line\nand more\x00\x01", "line 2: binary data"),
        (TEXT.encode("utf-16")[:-1], "damaged UTF-16"),
        (b"x" * 101, "larger than the limit"),
    ],
)
def test_what_is_not_text_is_refused_with_its_cause(tmp_path, data, cause):
    (tmp_path / "input").write_bytes(data)
    with pytest.raises(InputError, match=f"input.*{cause}"):
        read_text(tmp_path / "input", max_bytes=100)


def test_a_stray_byte_does_not_garble_the_rest(tmp_path):
    (tmp_path / "input").write_bytes("Büro ".encode() + "20 °C".encode("cp1252"))
    assert read_text(tmp_path / "input") == "Büro 20 °C"


def test_a_missing_file_and_a_folder_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


def test_a_message_cannot_carry_control_codes():
    assert str(InputError("a\x1b[2J\nb")) == r"a\x1b[2J\nb"


@given(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf"]), st.binary())
def test_any_bytes_give_clean_text_or_an_input_error(tmp_path_factory, mark, data):
    file = tmp_path_factory.getbasetemp() / "fuzzed"
    file.write_bytes(mark + data)
    with suppress(InputError):
        assert not set(read_text(file)) & set("\r\0\ufeff")


def test_the_readers_load_no_heavy_library():
    script = "import sys, sims.inputs; print({'numpy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
