"""Values that a bench may have, but that are more often a slip of unit or sign."""

from __future__ import annotations

from sims.scene import SPEED_OF_LIGHT
from testbed.bench.parts import UNKNOWN_CARRIER_HZ
from testbed.bench.schema import Bench

# In wavelengths: dense metasurfaces have a tenth, and sparse arrays two or three.
_USUAL_SPACING = (0.08, 4.0)


def likely_slips(bench: Bench) -> list[str]:
    """A warning for each, with the spelling that was probably meant."""
    slips, (least, most) = [], _USUAL_SPACING
    for name, table in (("tx", bench.tx), ("rx", bench.rx), ("irs", bench.irs)):
        if step := next((each for each in table.spacing or () if not least <= each <= most), None):
            meant = f"{step * 1e3 if step < least else step:g} mm"
            slips.append(f'{name}.spacing is {step:g} wavelengths. For a length, write pitch = "{meant}"')
        per_metre = bench.carrier / SPEED_OF_LIGHT
        pitch = next((each for each in table.pitch or () if not least <= each * per_metre <= most), None)
        if pitch and bench.carrier != UNKNOWN_CARRIER_HZ:
            slips.append(
                f"{name}.pitch is {pitch:g} m, which is {pitch * per_metre:.3g} wavelengths at the carrier. "
                f'Give its unit, as in pitch = "20 mm", or wavelengths as in spacing = 0.5'
            )
    if (target := bench.training.target_nmse) is not None and target > 0:
        slips.append(
            f"a target NMSE of +{target:g} dB is met by any estimate. For an accurate one, write -{target:g}"
        )
    return slips
