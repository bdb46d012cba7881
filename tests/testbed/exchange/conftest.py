import json

import numpy as np
import pytest

from testbed.capture.reader import read_capture
from testbed.cli import main
from tests.testbed.exchange import lab


class Importer:
    """`irs-testbed import`, as a user would call it."""

    def __init__(self, folder, capsys):
        self.out, self._capsys = folder / "imported.h5", capsys
        self.notes = ""

    def __call__(self, source, *options, surface=lab.SURFACE):
        code, printed = self._run(source, *surface, *options)
        assert code == 0, self.notes
        return json.loads(printed)

    def refuses(self, source, *options, surface=lab.SURFACE):
        self.out.unlink(missing_ok=True)
        assert self._run(source, *surface, *options) == (2, "")
        assert not list(self.out.parent.glob("*imported*"))
        return self.notes.splitlines()[-1]

    def check(self, measured, states=lab.STATES):
        """The capture holds these very rows, with element (across, down) at across * nz + down."""
        rows = [row.measurement for row in read_capture(self.out).rows()]
        expected = states[measured.pictures.transpose(0, 2, 1)].reshape(len(measured.pictures), -1)
        np.testing.assert_allclose([each.probe.reflection for each in rows], expected, atol=1e-9)
        np.testing.assert_allclose([each.observation[0] for each in rows], measured.responses, rtol=1e-9)

    def check_powers(self, powers):
        capture = read_capture(self.out)
        assert not capture.header.system.coherent
        np.testing.assert_allclose([row.measurement.observation[0] for row in capture.rows()], powers, 1e-9)

    def responses(self):
        return np.array([row.measurement.observation[0] for row in read_capture(self.out).rows()])

    def _run(self, *words):
        self._capsys.readouterr()
        code = main(["import", *map(str, words), "--out", str(self.out), "--force", "--json"])
        printed, self.notes = self._capsys.readouterr()
        return code, printed


@pytest.fixture
def importer(tmp_path, capsys):
    return Importer(tmp_path, capsys)


@pytest.fixture
def reader(importer, monkeypatch):
    """An importer that leaves out the estimate, for tests of how files are read."""
    monkeypatch.setattr("testbed.exchange.importing.estimated", lambda analysis, _method: analysis)
    return importer
