"""The script that `make` installs system libraries with, beside a package manager that only takes notes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from drivers.adi import libiio_problem
from drivers.soapy import soapy_problem

SCRIPT = Path(__file__).parents[1] / ".ci" / "install-libraries"


@pytest.mark.skipif(sys.platform != "linux", reason="it hides a library from Linux's loader")
@pytest.mark.skipif(bool(libiio_problem() or soapy_problem()), reason="both libraries must be there")
@pytest.mark.parametrize(
    ("broken", "installed"),
    [
        ("nothing.so", None),
        ("libiio.so.0", "libiio0 libiio-utils"),
        ("libSoapySDR.so.0.8", "libsoapysdr0.8 soapysdr0.8-module-remote"),
    ],
)
def test_only_what_is_missing_is_installed(broken, installed, tmp_path):
    notes = tmp_path / "notes"
    for name, body in (("apt-get", f'echo "$@" >> "{notes}"'), ("sudo", 'exec "$@"')):
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / broken).write_text("not a library")
    changes = {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "LD_LIBRARY_PATH": tmp_path,
        "PYTHON": sys.executable,
    }
    subprocess.run(["sh", SCRIPT, "libiio", "soapysdr"], env=os.environ | changes, check=True)
    asked = notes.read_text().partition("--no-install-recommends")[2].strip() if notes.exists() else None
    assert asked == installed
