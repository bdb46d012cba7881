from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sims.scene import Ray, Scene
from testbed.errors import InputError
from testbed.files.scenes import format_scene, parse_scene, read_scene

TEXT = """link,gain_db,phase_deg,depart_u,depart_v,arrive_u,arrive_v
tx-irs,-20,90,0.1,0.2,0.3,0.4
irs-rx,0,180,-0.5,0,0.25,0
"""


def test_columns_mean_what_they_say():
    first, second = parse_scene(TEXT, "s").rays
    assert (first.hop, first.depart, first.arrive, first.distance) == ("tx-irs", (0.1, 0.2), (0.3, 0.4), None)
    assert (first.gain, second.gain) == pytest.approx((0.1j, -1))


def test_a_german_spreadsheet_gives_the_same_scene(tmp_path):
    text = "Büro 3;;\n\n" + TEXT.upper().replace(",", ";").replace(".", ",").replace("X-I", "X – I")
    (tmp_path / "scene 1.csv").write_text(text, encoding="cp1252", newline="\r\n")
    assert read_scene(tmp_path / "scene 1.csv") == parse_scene(TEXT, "s")


def test_delay_and_distance_are_optional_in_each_row():
    text = TEXT.replace("arrive_v", "arrive_v,Delay (ns),distance").replace("0.4", "0.4,25,40")
    first, second = parse_scene(text, "s").rays
    assert (first.delay_s, first.distance, second.delay_s, second.distance) == (25e-9, 40, Ray.delay_s, None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.25", "nan", "line 3, column arrive_u: 'nan' is not a finite"),
        ("0.25", "30", "line 3, column arrive_u: .* direction cosine"),
        ("-20", "4000", "line 2, column gain_db: .* out of range"),
        ("irs-rx", "ris-rx", "line 3, column link: unknown link 'ris-rx'"),
        ("irs-rx", "tx-rx", "no row has the link irs-rx"),
        ("irs-rx", "tx-rx,0,0,0,0,0,0\n" * 10_000 + "irs-rx", "limit of 10,000 rows"),
    ],
    ids=lambda value: value[:20],
)
def test_impossible_scenes_are_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_scene(TEXT.replace(old, new), "s")


def rays(hop):
    direction = st.tuples(st.floats(-1, 1), st.floats(-1, 1))
    gain = st.just(0j) | st.complex_numbers(min_magnitude=1e-9, max_magnitude=1e6)
    return st.builds(
        Ray, st.just(hop), gain, direction, direction, st.none() | st.floats(1, 1e4), st.floats(0, 1e-3)
    )


@given(st.tuples(rays("tx-irs"), rays("irs-rx"), rays("tx-rx")))
def test_a_formatted_scene_reads_back(written):
    for ray, again in zip(written, parse_scene(format_scene(Scene(written)), "s").rays, strict=True):
        assert replace(again, gain=ray.gain, delay_s=ray.delay_s) == ray
        assert (again.gain, again.delay_s) == pytest.approx((ray.gain, ray.delay_s), rel=1e-14, abs=1e-19)


def test_the_factory_scenes_have_ten_rays_and_unit_power_on_each_hop(outside_data):
    scenes = [read_scene(file) for file in (outside_data / "factory-scenes").glob("*.csv")]
    powers = (
        np.abs([[[ray.gain for ray in scene.hop(hop)] for hop in ("tx-irs", "irs-rx")] for scene in scenes])
        ** 2
    )
    assert powers.shape == (20, 2, 10)
    np.testing.assert_allclose(powers.sum(axis=-1), 1, atol=1e-3)
