import numpy as np
import pytest

from testbed.bench import wiring
from testbed.bench.catalogue import BUILT_IN, built_in_text
from testbed.bench.loading import load_bench
from testbed.errors import InputError
from tests.testbed.benches import SMALL, changed, small


@pytest.mark.parametrize(
    ("name", "sizes"), [("paper-ula", (16, 16, (32, 1), 2, 2)), ("paper-upa", (32, 32, (16, 16), 4, 4))]
)
def test_the_papers_benches_have_its_sizes(name, sizes):
    system = wiring.system_of(load_bench(name).bench)
    assert (system.tx.size, system.rx.size, system.irs.shape, system.tx_chains, system.rx_chains) == sizes
    assert system.tx_network.connections is system.rx_network.connections is None


def test_an_opensourceris_has_its_pitch_in_wavelengths_at_the_carrier():
    surface = wiring.system_of(load_bench("pluto-opensourceris").bench).irs
    np.testing.assert_allclose(surface.spacing, np.array([20, 13]) / 54.21, rtol=1e-3)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_bench_is_real_once_its_addresses_are_changed(name, tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text(built_in_text(name).replace('address = "emulated"', 'address = "somewhere"'))
    assert load_bench(name).bench.is_emulated
    assert not load_bench(path).bench.is_emulated


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("# Müller's bench, 20 °C" + text).encode("cp1252"),
        lambda text: text.replace('"10 GHz"', "10e9").encode(),
        lambda text: text.replace('"7.6 GHz"', '"7,6 GHz"').encode(),
        lambda text: text.replace("[radio]", "[Radio]").replace("ad9361", "AD9361").encode(),
        lambda text: text.replace('"emulated"', '"Emulated "').replace("irs-board", "IRS-Board").encode(),
    ],
)
def test_a_bench_is_the_same_however_it_was_saved(save, tmp_path):
    path = tmp_path / "my bench.toml"
    path.write_bytes(save(SMALL))
    assert load_bench(path).bench == small().bench


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"carier": 1e9}, "did you mean 'carrier'"),
        ({"carrier": 5.53}, "carrier"),
        ({"generator": None}, "tuned to 10 GHz, outside"),
        ({"radio": None}, r"needs a \[radio\] or a \[vna\]"),
        ({"radio__address": "ip:lab"}, "radio: a real address, beside emulated supply"),
        ({"radio__tx_gain": -5, "limits__tx_gain": -10}, "above limits.tx_gain"),
        ({"supply__voltage": "24 V"}, "above limits.voltage"),
        ({"rx__channels": [0, 2]}, "has channels 0 to 1"),
        ({"rx__reference_channel": 1}, "used twice"),
        ({"rx__network": None}, r"need a \[rx.network\]"),
        ({"rx__antennas": 10**5}, "over the limit of 1024"),
        ({"rx__network__chips": ["A"]}, "needs 4 chips, not 1"),
        ({"rx__network__map": [[0, 0, "A", 0], [1, 1, "A", 0]]}, "listed twice"),
        ({"rx__network__map": [[0, 8, "A", 0]]}, "no chain 0 with antenna 8"),
        ({"irs__elements": [1000, 1000]}, "outside the limits"),
        ({"irs__tiles": [2, 1]}, "list of 2 addresses"),
        ({"irs__dwell": "nan"}, "irs.dwell"),
        ({"emulation__impairments": {"drift_deg": -1}}, "cannot be negative"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        wiring.system_of(small(**changes).bench)


def test_a_newer_format_is_refused_for_that_reason(tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text("format = 2\nnovelty = 1\n" + SMALL)
    with pytest.raises(InputError, match="format 2 is newer"):
        load_bench(path)


def test_changes_leave_the_rest_as_written():
    before, after = load_bench("phaser").bench, changed("phaser", irs__dwell="2 ms").bench
    assert after.irs.dwell == 2
    assert after.model_dump(exclude={"irs"}) == before.model_dump(exclude={"irs"})
