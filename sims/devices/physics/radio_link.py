"""From the DACs of the transmitting radios, through the networks and the room, to the receivers."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from sims.devices.iiod.beamformers import Beamformer, Phaser
from sims.devices.iiod.buffers import Recording
from sims.devices.iiod.dac import FULL_SCALE
from sims.devices.iiod.radio import Radio
from sims.devices.physics.converters import Converters
from sims.devices.physics.network import Network
from sims.devices.physics.oscillator import Oscillator
from sims.devices.physics.receiver import Arrival, Real, Receiver, gain_factors
from sims.devices.physics.room import Room
from sims.devices.seeds import stream
from sims.devices.spec import BenchSpec
from sims.scene import Complex

FULL_SCALE_DBM = 7.0  # of a full-scale tone at 0 dB of TX gain, give or take the board's error
POWER_ERROR_DB = 1.0
REFERENCE_GAIN = 1 / 3  # ADC counts on the reference channel for each DAC count

Port = tuple[Radio, int]


class RadioLink:
    """Chains are counted across the radios in turn. The first transmitting chip sets zero phase and time."""

    def __init__(
        self,
        spec: BenchSpec,
        radios: Sequence[Radio],
        beamformers: Sequence[Beamformer],
        converters: Converters,
        room: Room,
        oscillator: Oscillator,
    ) -> None:
        self._spec, self._converters, self._room = spec, converters, room
        self.unlocked_ppm = spec.faults.unlocked_ppm
        self._radios = radios
        self._receivers = {radio: Receiver(spec, radio, oscillator) for radio in radios}
        self._tx_ports = [(radio, channel) for radio in radios for channel in radio.spec.tx_channels]
        self._rx_ports = [(radio, channel) for radio in radios for channel in radio.spec.rx_channels]
        sides = {beamformer.spec.side: beamformer for beamformer in beamformers}
        if isinstance(sides.get("rx"), Phaser) and self._rx_ports:
            self._rx_ports = [(self._rx_ports[0][0], channel) for channel in Phaser.RX_CHANNELS]
        self._tx_network = Network(spec, "tx", len(self._tx_ports), sides.get("tx"))
        self._rx_network = Network(spec, "rx", len(self._rx_ports), sides.get("rx"))
        self._senders = [radio for radio in radios if radio.spec.tx_channels]
        self._lead = next(iter(self._senders), None)
        self._lags = {
            radio: 0.0 if radio is self._lead else stream(spec.seed, radio.spec.name, "lag").random()
            for radio in radios
        }
        self._leaks = {radio: _leaks(spec, radio) for radio in radios}
        self._full_scale_dbm = FULL_SCALE_DBM + POWER_ERROR_DB * stream(spec.hardware_seed, "power").normal()

    def record(self, receiver: Radio) -> Recording:
        """What this radio takes in at this moment."""
        combiner = self._rx_network.matrix() @ _patch(self._rx_ports, receiver)
        downshift = np.array([self._lo(receiver, index, "rx") for index in range(len(receiver.chips))])
        downshift = downshift.conj().repeat(2)[:, None]
        arrivals = []
        for sender in self._senders:
            for index in range(len(sender.chips)):
                if (waveform := sender.waveform(index)) is not None:
                    sent = waveform * self._lo(sender, index, "tx")
                    periods, offsets_hz = self._propagate(sender, index, sent, receiver, combiner)
                    periods = self._delayed(periods * downshift, sender, index, receiver)
                    arrivals.append(Arrival(periods, offsets_hz, sender.rate_hz("tx")))
        gathering = downshift * self._mirrored("rx", receiver, combiner.T)
        noise = self._spec.antenna_noise * (gathering @ gathering.conj().T)
        return self._receivers[receiver].record(arrivals, noise)

    def line(self) -> tuple[float, float] | None:
        """Frequency and power in dBm of TX chain 0, if it is cabled to the analyser."""
        if self._room.fixture != "analyser" or not self._tx_ports:
            return None
        radio, channel = self._tx_ports[0]
        chip, waveform = radio.chips[channel // 2], radio.waveform(channel // 2)
        if waveform is None or not (counts := waveform[channel % 2]).any():
            return None
        strongest = np.fft.fftfreq(len(counts))[abs(np.fft.fft(counts)).argmax()]
        on_air_hz = self._converters.on_air_hz(
            "tx", chip.tx_lo.value + float(strongest) * radio.rate_hz("tx")
        )
        if on_air_hz is None:
            return None
        power = np.mean(abs(counts / FULL_SCALE) ** 2) * self._converters.gain(on_air_hz) ** 2
        return on_air_hz, self._full_scale_dbm + chip.tx_gains[channel % 2].value + 10 * math.log10(power)

    def _propagate(
        self, sender: Radio, index: int, sent: Complex, receiver: Radio, combiner: Complex
    ) -> tuple[Complex, Real]:
        """From one chip's outputs to each of the receiver's ports: one period, and its frequency offset."""
        chip = sender.chips[index]
        feeds = _patch(self._tx_ports, sender)[:, 2 * index : 2 * index + 2]
        on_air_hz = self._converters.on_air_hz("tx", chip.tx_hz)
        tuned_hz = [self._converters.on_air_hz("rx", other.rx_hz) for other in receiver.chips]
        gains_db = np.array([gain.value for gain in chip.tx_gains])
        gains = gain_factors(gains_db, 2 * index + np.arange(2), self._spec.impairments)
        leaving = gains[:, None] * sent

        if on_air_hz is None or None in tuned_hz:
            periods = np.zeros((receiver.channel_count, sent.shape[1]), np.complex128)
            offsets_hz = np.zeros(receiver.channel_count)
        else:
            precoder = self._tx_network.matrix() @ feeds * 10 ** (-self._spec.loss_db / 20)
            mixing = combiner.T @ self._room.channel(on_air_hz) @ precoder * self._converters.gain(on_air_hz)
            periods = self._mirrored("rx", receiver, mixing @ self._mirrored("tx", sender, leaving))
            offsets_hz = on_air_hz - np.array(tuned_hz, np.float64).repeat(2)
            offsets_hz *= -1 if self._mirrors("rx", receiver) else 1
        if sender is receiver and (leaks := self._leaks[sender]) is not None:  # they pass no mixer either
            periods += leaks[:, 2 * index : 2 * index + 2] @ leaving
        if (reference := receiver.spec.reference_channel) is not None:  # its cable passes no mixer
            periods[reference] = REFERENCE_GAIN * feeds[0] @ sent
            offsets_hz[reference] = chip.tx_hz - receiver.chips[reference // 2].rx_hz
        offsets_hz += self._spec.impairments.carrier_offset_hz + 1e-6 * self.unlocked_ppm * chip.tx_lo.value
        return periods, offsets_hz

    def _lo(self, radio: Radio, index: int, side: str) -> complex:
        chip = radio.chips[index]
        own = 0.0 if radio is self._lead and index == 0 else 1.0
        if side == "rx":
            return chip.receiving * cmath.exp(1j * own * chip.rx_phase)
        return cmath.exp(1j * (own * chip.tx_phase + sum(other.jumped_phase for other in self._radios)))

    def _delayed(self, periods: Complex, sender: Radio, index: int, receiver: Radio) -> Complex:
        """By the fraction of a sample between the clocks of two boards, or of two chips out of sync."""

        def lag(radio: Radio, chip: int) -> float:
            return self._lags[radio] + (radio.chips[chip].skew if chip else 0.0)

        lags = [lag(sender, index) - lag(receiver, chip) for chip in range(len(receiver.chips))]
        if not any(lags):
            return periods
        slopes = np.exp(-2j * np.pi * np.outer(lags, np.fft.fftfreq(periods.shape[1])))
        return np.fft.ifft(np.fft.fft(periods) * slopes.repeat(2, axis=0))

    def _mirrors(self, side: str, radio: Radio) -> bool:
        chip = radio.chips[0]
        return self._converters.mirrors(side, chip.tx_hz if side == "tx" else chip.rx_hz)

    def _mirrored(self, side: str, radio: Radio, signal: Complex) -> Complex:
        return signal.conj() if self._mirrors(side, radio) else signal


def _leaks(spec: BenchSpec, radio: Radio) -> Complex | None:
    """From each of a board's TX channels to each of its RX channels, `(rx, tx)`."""
    if spec.impairments.isolation_db is None:
        return None
    turns = stream(spec.hardware_seed, radio.spec.name, "leaks").random((radio.channel_count,) * 2)
    leaks: Complex = 10 ** (-spec.impairments.isolation_db / 20) * np.exp(2j * np.pi * turns)
    return leaks


def _patch(ports: Sequence[Port], radio: Radio) -> Complex:
    """Which chain is cabled to which of this radio's channels, `(chains, channels)`."""
    cables = np.zeros((len(ports), radio.channel_count), np.complex128)
    for chain, (owner, channel) in enumerate(ports):
        if owner is radio:
            cables[chain, channel] = 1
    return cables
