"""Before any training: set the levels, find a strong reference probe, and check coherence."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.roles import Integers
from estimators import Array
from estimators.arrays import Complex
from estimators.checks import decibels
from estimators.coherence import aligned_mean, phase_variance, phases_against
from estimators.pilots import Correlator
from testbed.bench.schema import Bench
from testbed.errors import CheckError
from testbed.rig.frontend import AnalogSide, Frontend, plain_setting
from testbed.rig.links.wired import RadioLink, WiredLink
from testbed.signals.readings import FULL_SCALE, SURE_OFFSET, Reading, as_complex, sent_pilots
from testbed.signals.records import Setting
from testbed.signals.sweeps import focus_of
from testbed.signals.tracking import SHARED_CLOCK, require_coherent

REPEATS = 8
LEAST_SNR_DB = 14.0  # of the reference; below it, the search for the pilots' timing finds noise

_LEAST_SWITCHING_DB = 4.5  # of the variance under patterns over that of repeats; a dead surface gives 0
_SURELY_SWITCHING_DB = 12.0  # the same from a few captures; under it, more are taken
_NOISE_COUNTS = 3.0  # rms, so that the converter adds a third of a decibel to it
_RANDOM_PEAK = 0.5  # of full scale, for probes that are not aimed
_FOREIGN_PEAK = 0.05  # the same where the transmitter cannot be turned down, and the final beams must fit
_CLIPPED_STEP_DB = -12  # a clipped capture cannot tell by how much it is too strong
_LEAST_STEP_DB = 2  # a smaller change of gain is not worth measuring again
_LEAST_OFFSET_TURNS = 0.3  # of the pilots' phase within one capture; less is left to the references


@dataclass(frozen=True, eq=False)
class Survey:
    """What the first captures showed.

    `step_deg` is the rms phase step between repeats of the reference, beyond noise. `switching_db` is how
    much more its amplitude varies with the pattern than without. `offset_hz` is None unless one was found.
    Probes that are not aimed were `clipped` at full pilots; the bench is `overdriven` even at the smallest.

    Without phase, `scatter` is the rms by which repeats differ beyond their known noise, as a share of their
    amplitude. `snr_db` is infinite if nothing tells what the link would read with no signal.
    """

    reference: Setting
    snr_db: float
    step_deg: float
    amplitude_var: float
    offset_hz: float | None
    clipped: bool
    overdriven: bool
    switching_db: float = 0.0
    scatter: float = 0.0
    more_signal: str = "raise the TX level or radio.samples"

    @property
    def reference_every(self) -> int:
        """The probes between two references that keep a random walk within about a third of a degree."""
        return int(np.clip(0.5 / max(self.step_deg, 0.01) ** 2, 2, 12))

    def require_usable(self) -> None:
        self.require_signal()
        require_coherent(self.step_deg)

    def require_switching(self) -> None:
        if self.switching_db < _LEAST_SWITCHING_DB:
            remedy = "Check its supply and ribbon cables, and that both antennas point at it"
            if math.isinf(self.snr_db):
                remedy += f". Check too that the transmitter is on; or {self.more_signal}"
            raise CheckError(
                "unpowered surface", "no pattern changes the signal by more than noise does", remedy
            )

    def require_signal(self) -> None:
        if self.offset_hz is not None:
            cause = f"the pilots arrive {self.offset_hz / 1e3:.3g} kHz off, so the bench is not coherent"
            raise CheckError("unlocked clocks", cause, SHARED_CLOCK)
        if self.overdriven:
            raise clipping_error()
        if self.snr_db < LEAST_SNR_DB:
            cause = f"the strongest probe is {self.snr_db:.0f} dB over the noise, short of {LEAST_SNR_DB:.0f}"
            remedy = f"Check the cables, antennas and LO; or {self.more_signal}"
            raise CheckError("no signal", cause, remedy)


def more_signal(bench: Bench) -> str:
    """How this kind of link gets more signal over its noise."""
    return {
        "radio": "raise the TX level or radio.samples",
        "vna": "raise vna.power, or lower vna.bandwidth",
        "analyser": "raise the transmitter's power, or lower analyser.bandwidth",
        "meter": "raise the transmitter's power or meter.averages",
        "link": "have the link average more in each reading, or raise the transmitter's power",
    }.get(bench.link_kind, "raise the transmitter's power")


def clipping_error() -> CheckError:
    remedy = 'Set radio.rx_gain to "auto", lower radio.tx_gain, or put an attenuator before the receiver'
    return CheckError("clipping", "the signal overdrives the receiver", remedy)


def survey(link: WiredLink, frontend: Frontend, rng: np.random.Generator) -> Survey:
    def read(setting: Setting) -> Reading:
        return link.acquire(setting)[1]

    find_delays(link, frontend, rng)
    candidates = [_random_setting(frontend, rng) for _ in range(REPEATS)]
    first = (
        set_levels(link, frontend, candidates) if isinstance(link, RadioLink) else list(map(read, candidates))
    )
    best = _aimed(read, frontend, candidates[int(np.argmax([reading.power for reading in first]))])
    patterns = [best, *(replace(best, states=candidate.states) for candidate in candidates)]
    switched = [read(setting) for setting in patterns]
    reference = patterns[int(np.argmax([reading.power for reading in switched]))]

    found = survey_repeats(link, reference)
    switching_db = _spread_db(switched[1:], found.amplitude_var)
    if switching_db < _SURELY_SWITCHING_DB and found.snr_db >= LEAST_SNR_DB:  # too few captures to tell
        more = [replace(best, states=_random_setting(frontend, rng).states) for _ in range(4 * REPEATS)]
        # A level in decibels scatters most at the strongest pattern, so a middling one is repeated.
        middling = patterns[np.argsort([reading.power for reading in switched])[len(patterns) // 2]]
        repeated = reference if switched[0].coherent else middling
        still = survey_repeats(link, repeated, 4 * REPEATS).amplitude_var
        switching_db = _spread_db([read(setting) for setting in more], still)
    clipped = found.clipped or any(reading.clipped for reading in first)
    return replace(found, switching_db=switching_db, clipped=clipped)


def find_delays(link: WiredLink, frontend: Frontend, rng: np.random.Generator) -> None:
    """Have a VNA with no gate read its whole trace, at the delays that random patterns move."""
    if link.bench.vna and not link.bench.vna.gate_ns:
        settings = [_random_setting(frontend, rng) for _ in range(2 * REPEATS)]
        link.focus = focus_of(link.bench, [link.acquire(setting)[1] for setting in settings])


def survey_repeats(link: WiredLink, reference: Setting, count: int = REPEATS) -> Survey:
    """What repeats of one probe show."""
    repeats, breaks = [], []
    for _ in range(count):
        repeats.append(link.acquire(reference)[1])
        breaks.append(link.breaks)
    responses = np.array([reading.response for reading in repeats])
    noise_cov = np.mean([reading.noise_cov for reading in repeats], axis=0)
    # In phase, or as much in relative amplitude.
    noise = min(max(phase_variance(aligned_mean(responses), noise_cov), 1e-30), 1e30)
    steps = np.diff(phases_against(responses, responses[0]))[np.diff(breaks) == 0]
    excess = max(float(np.mean(steps**2)) - 3 * noise, 0.0) if len(steps) else 0.0
    amplitudes = np.sqrt([reading.power for reading in repeats])
    found = Survey(
        reference,
        snr_db=-decibels(2 * noise),
        step_deg=math.degrees(math.sqrt(excess)),
        amplitude_var=max(float(np.var(amplitudes, ddof=1)), noise * repeats[0].power, 1e-300),
        offset_hz=_frequency_offset(link, reference) if isinstance(link, RadioLink) else None,
        clipped=any(reading.clipped for reading in repeats),
        overdriven=all(reading.clipped for reading in repeats),
        more_signal=more_signal(link.bench),
    )
    if repeats[0].coherent:
        return found
    power = max(float(np.mean(amplitudes**2)), 1e-300)
    if not noise_cov.any():
        least = repeats[0].least_power
        found = replace(found, snr_db=decibels(power / least) if least else math.inf)
    return replace(found, step_deg=0.0, scatter=math.sqrt(max(found.amplitude_var / power - noise, 0.0)))


def set_levels(
    link: RadioLink, frontend: Frontend, candidates: Sequence[Setting], backoff: int = 0
) -> list[Reading]:
    """Choose the gains, unless they are fixed, and return the candidates' readings at those gains.

    The gain leaves room for the final beams where it can. Where that would sink the noise into the
    converter's, it keeps the noise instead, and the strongest probes are sent with smaller pilots.
    """
    radio, system = link.bench.radio, frontend.system
    assert radio is not None
    final_beams = 3 * math.sqrt(system.tx.size * system.rx.size * system.irs.size * system.tx_chains)

    def read(settings: Sequence[Setting]) -> list[Reading]:
        return [link.acquire_at(setting, backoff)[1] for setting in settings]

    def adjust(readings: list[Reading], may_rise: bool) -> bool:
        peak, noise = max(r.peak or 0 for r in readings), max(r.noise_counts or 0 for r in readings)
        wanted = _FOREIGN_PEAK / max(peak, 1e-3)
        if radio.transmit:
            snr = max(r.power / max(np.trace(r.noise_cov).real, 1e-300) for r in readings)
            signal = noise * math.sqrt(snr / radio.samples)
            room = FULL_SCALE / max(signal * final_beams, 1e-9)
            wanted = min(max(room, _NOISE_COUNTS / max(noise, 0.1)), _RANDOM_PEAK / max(peak, 1e-3))
        change = _CLIPPED_STEP_DB if any(r.clipped for r in readings) else round(20 * math.log10(wanted))
        if abs(change) < _LEAST_STEP_DB or (change > 0 and not may_rise):
            return False
        low, high = link.receiver.RX_GAIN_DB
        rx_gain = min(max(link.rx_gain_db + change, low), high)
        shortfall = min(link.rx_gain_db + change - low, 0)
        tx_gain = max(link.tx_gain_db + shortfall, link.transmitter.TX_GAIN_DB[0])
        before = link.tx_gain_db, link.rx_gain_db
        link.set_gains(tx_gain, rx_gain)
        return before != (link.tx_gain_db, link.rx_gain_db)

    if not link.chooses_gains:
        return read(candidates)
    for _ in range(8):
        if not adjust(read(candidates[:1]), may_rise=True):
            break
    readings = read(candidates)
    for _ in range(6):
        if not adjust(readings, may_rise=False):
            break
        readings = read(candidates)
    return readings


def _spread_db(readings: Sequence[Reading], still: float) -> float:
    return decibels(float(np.var(np.sqrt([reading.power for reading in readings]), ddof=1)) / still)


def _random_setting(frontend: Frontend, rng: np.random.Generator) -> Setting:
    sides = (frontend.tx, frontend.rx)
    tx, rx = (side.codes(np.exp(2j * np.pi * rng.random(side.wired.shape))) for side in sides)
    return plain_setting(tx, rx, frontend.states(frontend.system.random_reflections(1, rng)[0]))


def _aimed(read: Callable[[Setting], Reading], frontend: Frontend, setting: Setting) -> Setting:
    """Sweep the RX beams, then the TX beams."""
    system = frontend.system
    rx = _best_beam(frontend.rx, system.rx, lambda codes: read(replace(setting, rx_codes=codes)).response)
    setting = replace(setting, rx_codes=rx)
    tx = _best_beam(frontend.tx, system.tx, lambda codes: read(replace(setting, tx_codes=codes)).response.T)
    return replace(setting, tx_codes=tx)


def _best_beam(side: AnalogSide, array: Array, respond: Callable[[Integers], Complex]) -> Integers:
    """Chains that reach all antennas try a beam each, and end up sharing the best."""
    grid = np.indices(array.shape).reshape(2, -1).T / (np.array(array.shape) * array.spacing)
    beams, chains = array.response(grid), side.wired.shape[1]
    shared = side.wired.all()
    if len(side.usable) == 1:
        return side.codes(side.wired.astype(np.complex128))
    order = np.arange(math.ceil(array.size / chains) * chains) % array.size
    tried = order.reshape(-1, chains) if shared else np.repeat(np.arange(array.size)[:, None], chains, axis=1)
    powers = np.array([np.sum(np.abs(respond(side.codes(beams[:, row]))) ** 2, axis=1) for row in tried])
    if shared:
        return side.codes(beams[:, [tried.flat[powers.argmax()]] * chains])
    return side.codes(beams[:, powers.argmax(axis=0)])


def _frequency_offset(link: RadioLink, reference: Setting) -> float | None:
    """An offset that no reference channel takes out, and that is too large to be noise or to be followed."""
    radio = link.bench.radio
    assert radio is not None
    if link.bench.rx.reference_channel is not None or not link.bench.is_coherent:
        return None
    shot, _ = link.acquire(reference)
    offset, prominence = Correlator(sent_pilots(link.pilots, shot.backoff)).frequency_offset(
        as_complex(shot.raw)
    )
    is_off = prominence > SURE_OFFSET and abs(offset) * radio.samples > _LEAST_OFFSET_TURNS
    return offset * radio.sample_rate if is_off else None
