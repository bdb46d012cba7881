"""The checks with RF on: the LO, the bias, the level, the surface, coherence and what spoils a capture."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import cast

from drivers import DeviceError, Source, Supply
from drivers.adi import Phaser
from testbed.bench.schema import Bench
from testbed.engine.open_bench import OpenBench
from testbed.errors import CheckError
from testbed.events import ignore
from testbed.experiments.doctor.devices import check_board_supply
from testbed.experiments.doctor.findings import Finding, checked, failed
from testbed.rig.links import leakage, retakes
from testbed.rig.links.wired import RadioLink, WiredLink
from testbed.rig.preflight import Survey, clipping_error
from testbed.rig.rack import Rack
from testbed.signals.tracking import require_coherent

_LEAST_BIAS_A = 1e-3
_LEAST_VOLTAGE = 0.9  # of the one that was set; under it, the supply is at its current limit
_RAMP_S, _RAMP_READINGS = 0.25, 4  # a supply takes a moment to reach its voltage, and to show it
_LEAST_CAPTURES = 128  # so that one spoilt in twenty is seen


def check_signal(opened: OpenBench) -> Iterator[Finding]:
    link = opened.wire()
    link.observer = ignore  # what it would say is among the findings
    try:
        link.switch_on()
        los = list(_los(link.bench, link.rack))
        yield from los
        if any(each.status == "fail" for each in los):
            yield Finding(
                "signal",
                "skipped",
                "the converters have no LO" if los[0].check == "LO" else "nothing transmits",
            )
            return
        yield from list(_bias(link.bench, link.rack))
        yield from _surveyed(opened)
    except CheckError as error:  # no capture came whole, or a detector is overloaded
        yield failed("captures", error)


def _los(bench: Bench, rack: Rack) -> Iterator[Finding]:
    role = "LO" if bench.radio and bench.generator_lo_hz else "transmitter"
    if bench.generator and not rack.attempt(cast(Source, rack.devices["generator"]).is_on):
        remedy = "Clear its interlock or reverse-power trip, and check that its RF output can be turned on"
        yield Finding(role, "fail", "the generator's output stays off", "generator off", remedy)
    elif bench.generator:
        detail = f"{bench.generator_hz / 1e9:g} GHz at {bench.generator.power:g} dBm"
        mirrored = ", above the carrier: the mirrored phases are undone" * (
            role == "LO" and bench.mirrors("tx")
        )
        yield Finding(role, "pass", detail + mirrored)
    if isinstance(phaser := rack.devices.get("rx_network"), Phaser):
        try:
            volts = rack.attempt(phaser.tune)
        except DeviceError as error:
            if error.problem != "refused":
                raise
            cause, _, remedy = error.cause.partition(". ")
            yield Finding("LO", "fail", f"{error.name}: {cause}", "LO unlocked", remedy)
            return
        lo = f"{(bench.carrier + bench.radio_hz) / 1e9:g} GHz"
        if volts is None:
            yield Finding("LO", "warn", f"set to {lo}, but the board has no monitor to show its lock")
        else:
            yield Finding("LO", "pass", f"locked at {lo}, with a tuning voltage of {volts:.1f} V")


def _surveyed(opened: OpenBench) -> Iterator[Finding]:
    link, found = opened.link, opened.survey()
    level = f"the strongest probe is {found.snr_db:.0f} dB over the noise"
    if math.isinf(found.snr_db):
        level = "the noise is unknown"
    level += link.levels and f", with {link.levels}"
    if link.retakes.taken:  # a detector's one number cannot show that it is spoilt
        yield from _captures(link, found)
    try:
        found.require_signal()
        yield failed("level", clipping_error()) if found.clipped else Finding("level", "pass", level)
    except CheckError as error:
        yield failed("coherence" if found.offset_hz else "level", error)
        return
    yield from (Finding("gains", "warn", doubt) for doubt in opened.gain_doubts())
    if isinstance(link, RadioLink) and link.leakage:
        yield _leakage(link.leakage)

    switching = f"patterns move the signal {found.switching_db:.0f} dB more than repeats do"
    yield checked("surface", found.require_switching, switching)
    if not link.bench.is_coherent:
        scatter_db = 20 * math.log10(1 + found.scatter)
        yield Finding(
            "steadiness", "pass", f"power alone is used, and repeats scatter by {scatter_db:.2f} dB"
        )
        return
    steadiness = f"the phase moves {found.step_deg:.2f}° rms between captures"
    yield checked("coherence", lambda: require_coherent(found.step_deg), steadiness)


def _captures(link: WiredLink, found: Survey) -> Iterator[Finding]:
    counts = link.retakes
    while isinstance(link, RadioLink) and counts.taken < _LEAST_CAPTURES:  # sweeps take too long
        link.acquire(found.reference)
    for cause in counts.named:
        detail = (
            f"{cause}: {retakes.CAUSES[cause]}. {counts.spoilt[cause]} of {counts.taken} were taken again"
        )
        yield Finding("captures", "warn", detail, remedy=retakes.REMEDIES[cause])
    if not counts.named:
        yield Finding("captures", "pass", f"{counts.spoilt.total()} of {counts.taken} were spoilt")


def _leakage(found: leakage.Leakage) -> Finding:
    if found.isolation_db is None:
        return Finding("leakage", "pass", "none stands out of the noise with the antennas off")
    detail = (
        f"TX reaches RX past the beam weights, with {found.isolation_db:.0f} dB of isolation. Runs and "
        "calibrations measure that and take it out"
    )
    return Finding("leakage", "warn", detail, remedy=leakage.REMEDY)


def _bias(bench: Bench, rack: Rack) -> Iterator[Finding]:
    if bench.supply:
        for _ in range(_RAMP_READINGS):
            volts, amperes = rack.attempt(cast(Supply, rack.devices["supply"]).measure)
            if volts >= _LEAST_VOLTAGE * bench.supply.voltage:
                break
            rack.wait(_RAMP_S)
        detail = f"{volts:.2f} V, {amperes * 1e3:.0f} mA"
        if volts < _LEAST_VOLTAGE * bench.supply.voltage:
            remedy = "Look for a short, or raise supply.current_limit"
            yield Finding("bias", "fail", f"{detail}: the supply is limiting", "unpowered surface", remedy)
        elif amperes < _LEAST_BIAS_A:
            # A varactor surface draws next to nothing, so the signal has the last word.
            remedy = "Check the leads from the supply to the surface, and supply.channel"
            yield Finding("bias", "warn", f"{detail}: the surface draws no current", remedy=remedy)
        else:
            yield Finding("bias", "pass", detail)
    for name in bench.board_names:
        yield from check_board_supply(rack, name)
