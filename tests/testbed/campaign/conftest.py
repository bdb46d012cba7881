import pytest

from testbed.campaign import load_campaign

SMALL_BENCH = """
name = "small"
carrier = "5.5 GHz"

[vna]
model = "pna"
address = "emulated"
points = 21
loss = "80 dB"

[irs]
model = "irs-board"
address = "emulated"
elements = 16
phase_bits = 4
off_state = true

[training]
paths = [1, 1]
uses = 24
static_path = false

[emulation]
pnr = "25 dB"
paths = [1, 1]
"""


@pytest.fixture
def campaign_of(tmp_path):
    """Write a campaign over a small VNA bench, with `extra` added to that bench's file, and load it."""

    def load(sweep, top="", bench="small bench.toml", extra="", name="sweep.toml"):
        if not (file := tmp_path / "small bench.toml").exists():
            file.write_text(SMALL_BENCH + extra)
        (tmp_path / name).write_text(f'bench = "{bench}"\n{top}\n[sweep]\n{sweep}\n', encoding="utf-8")
        return load_campaign(tmp_path / name)

    return load
