"""Whether a bench's frequencies add up, and lie within what its devices cover.

These are checked when a bench is used and not when it is read, so that a stored file always opens.
"""

from __future__ import annotations

from drivers.adi.adar1000 import BAND_HZ
from drivers.adi.phaser import VCO_HZ
from testbed.bench.schema import Bench
from testbed.errors import CheckError, InputError

_ADDS_UP = 1e-4  # of the carrier: an error that moves no beam by a hundredth of a degree


def require_frequencies(bench: Bench) -> list[str]:
    """Refuse a bench that cannot work at its frequencies, and return the warnings for one that can.

    Emulators come to no harm and radiate nothing, so there a device beyond its range is only a warning.
    """
    beyond = range_errors(bench)
    if error := plan_error(bench) or (beyond[0] if beyond and not bench.is_emulated else None):
        raise InputError(str(error))
    warnings = [f"{error.fault}: {error.cause}, so a real bench would be refused" for error in beyond]
    return warnings + sideband_doubts(bench)


def plan_error(bench: Bench) -> CheckError | None:
    radio, lo_hz = bench.radio, bench.generator_lo_hz
    if radio is None:
        return None
    if lo_hz is not None:
        made = (lo_hz + bench.radio_hz, abs(lo_hz - bench.radio_hz))
        if not any(_is_carrier(bench, each) for each in made):
            cause = (
                f"an LO of {_ghz(lo_hz)} and a radio at {_ghz(bench.radio_hz)} make {_ghz(made[0])} or "
                f"{_ghz(made[1])}, not the carrier of {_ghz(bench.carrier)}"
            )
            remedy = "Remove radio.frequency, or set generator.multiplier if the converters multiply their LO"
            return CheckError("frequency plan", cause, remedy)
    derived = "lower" if bench.mirrors("rx") else "upper"
    if radio.sideband not in (None, derived):
        cause = f"radio.sideband is {radio.sideband}, and the frequencies make it {derived}"
        return CheckError("frequency plan", cause, "Remove radio.sideband")
    return None


def range_errors(bench: Bench) -> list[CheckError]:
    errors = []
    lo_hz = bench.carrier + bench.radio_hz
    if bench.has_phaser and not VCO_HZ[0] <= lo_hz <= VCO_HZ[1]:
        cause = (
            f"the Phaser's LO covers {_span(VCO_HZ)}, and the carrier plus radio.frequency is {_ghz(lo_hz)}"
        )
        errors.append(CheckError("out of range", cause, "Change the carrier, or radio.frequency"))
    if (bench.tx.network or bench.rx.network) and not BAND_HZ[0] <= bench.carrier <= BAND_HZ[1]:
        cause = f"the ADAR1000 covers {_span(BAND_HZ)}, and the carrier is {_ghz(bench.carrier)}"
        errors.append(CheckError("out of range", cause, "Choose a carrier in that band"))
    return errors


def sideband_doubts(bench: Bench) -> list[str]:
    """No measurement can tell a mirrored channel from the true one."""
    if not bench.radio or bench.radio.sideband or own_lo_hz(bench) is None or bench.is_emulated:
        return []
    return [
        "the converters' LO is not described, and is taken to lie below the carrier. Above it, every phase "
        'would be mirrored: say which with radio.sideband = "upper" (below) or "lower" (above)'
    ]


def own_lo_hz(bench: Bench) -> float | None:
    """The LO of converters that the testbed does not control, if the bench has such."""
    if not bench.radio or bench.generator or bench.has_phaser or _is_carrier(bench, bench.radio_hz):
        return None
    return bench.carrier + bench.radio_hz if bench.mirrors("rx") else abs(bench.carrier - bench.radio_hz)


def generator_for(bench: Bench, carrier_hz: float) -> float:
    """The generator's frequency that reaches another carrier from the same radio frequency and sideband."""
    assert bench.generator is not None
    lo_hz = carrier_hz + bench.radio_hz if bench.mirrors("tx") else abs(carrier_hz - bench.radio_hz)
    return lo_hz / bench.generator.multiplier


def _is_carrier(bench: Bench, frequency_hz: float) -> bool:
    return abs(frequency_hz / bench.carrier - 1) <= _ADDS_UP


def _ghz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e9:g} GHz"


def _span(range_hz: tuple[float, float]) -> str:
    return f"{range_hz[0] / 1e9:g} to {_ghz(range_hz[1])}"
