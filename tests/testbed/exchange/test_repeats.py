import numpy as np
import pytest

from testbed.errors import InputError
from testbed.exchange import Choices, ImportRequest, SurfaceOptions, import_measurements
from tests.testbed.exchange import lab
from tests.testbed.exchange.lab import table

M = lab.measure()
ELSEWHERE = lab.measure(seed=1).responses
NOISE = M.responses.std() * (np.random.default_rng(2).normal(size=(96, 2)) @ [1, 1j])


def passes(folder, name, values, responses):
    count = len(values)
    rows = range(24 * count), np.repeat(values, 24), M.hexes * count, np.concatenate(responses)
    (folder / "lab.csv").write_text(table(f"row,{name},pattern,y", *rows))
    return folder / "lab.csv"


@pytest.mark.parametrize(
    ("name", "values", "chosen"),
    [("angle_deg", [-20.0, 20.0], "20"), ("Tür", ["open", "shut"], "Shut"), ("rx", [1, 2], "2.0")],
)
def test_the_column_that_separates_repeats_is_named(reader, tmp_path, name, values, chosen):
    source = passes(tmp_path, name, values, [ELSEWHERE, M.responses])
    assert f"--where {name}=" in reader.refuses(source)
    reader(source, "--where", f"{name}={chosen}")
    reader.check(M)
    assert reader(source, "--where", f"{name}=all")["channel_uses"] == 38


def test_a_counter_is_blamed_only_with_evidence(reader, tmp_path):
    noisy = np.tile(M.responses, 2) + NOISE[:48]
    assert "'run' tells them apart" in reader(passes(tmp_path, "run", [1, 2], [noisy]))["warnings"][0]
    moved = np.concatenate([M.responses, M.responses, ELSEWHERE, ELSEWHERE]) + NOISE / 100
    assert "--where run=1" in reader.refuses(passes(tmp_path, "run", [1, 1, 2, 2], [moved]))


def test_repeats_that_agree_or_only_turn_pass(reader, tmp_path):
    for second in (M.responses + NOISE[:24] / 100, 1j * M.responses):
        assert reader(passes(tmp_path, "day", [1, 2], [M.responses, second]))["warnings"] == []


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ("angle=0", "did you mean 'angle_deg'?"),
        ("angle_deg=19", "it is never '19'; its values are 0, 20"),
        ("angle_deg>=0", "COLUMN=VALUE"),
        ("angle_deg", "COLUMN=VALUE"),
    ],
)
def test_a_condition_is_met_exactly(reader, tmp_path, condition, cause):
    source = passes(tmp_path, "angle_deg", [0, 20], [ELSEWHERE, M.responses])
    assert cause in reader.refuses(source, "--where", condition)


def test_positions_along_an_axis(reader, tmp_path):
    responses = np.stack([ELSEWHERE, M.responses, ELSEWHERE], axis=1)
    for more in ({"y": responses}, {"y": responses[..., None] * [2, 1], "f": [5.5e9, 5.53e9]}):
        np.savez(tmp_path / "lab.npz", patterns=M.bits, angles=[0, 10, 20], **more)
        assert "--where angles=0" in reader.refuses(tmp_path / "lab.npz")
        reader(tmp_path / "lab.npz", "--where", "angles=10")
        reader.check(M)


def test_python_callers_are_told_of_fields_and_not_of_flags(tmp_path):
    source = passes(tmp_path, "angle_deg", [0, 20], [ELSEWHERE, M.responses])
    surface, events = SurfaceOptions(irs={"elements": (16, 16)}), []
    for request, field in (
        (ImportRequest(source, tmp_path / "a.h5"), r"surface\.bench"),
        (ImportRequest(source, tmp_path / "a.h5", surface), r"choices\.where"),
    ):
        with pytest.raises(InputError, match=field) as refusal:
            import_measurements(request)
        assert "--" not in str(refusal.value)
    request = ImportRequest(str(source), tmp_path / "a.h5", surface, Choices(where={"angle_deg": 20}))
    assert "--" not in str(import_measurements(request, events.append)["warnings"]) + str(events)
