"""AD9361 boards: FMComms2 and 3, Pluto and FMComms5."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from drivers.adi.chips import LO_HZ, READBACK_HZ, ensure, reads, synchronise, tuning_range
from drivers.adi.connection import IioDevice, release
from drivers.adi.leftovers import bypass_fpga_filters, disarm_tdd, end_loopback
from drivers.roles import LimitError

SAMPLE_RATE_HZ = (521e3, 61.44e6)
BANDWIDTH_HZ = 40_000_000  # the widest that both directions have
RATE_CHANGE_S = 5.0  # the chip calibrates its filters again before it replies
MOST_COUNTS = 2047  # of either converter
# Some firmware drops a sample at each turn of the cyclic buffer, so the buffer outlasts this many captures.
_CAPTURES_A_TURN = 32
_LONGEST_BUFFER = 2**18  # samples: 4 MB on four channels

_DEVICES = {
    "ad9361": ("ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"),
    "pluto": ("ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"),
    "fmcomms5": (
        "ad9361-phy",
        "ad9361-phy-B",
        "cf-ad9361-A",
        "cf-ad9361-dds-core-lpc",
        "cf-ad9361-dds-core-B",
    ),
}
_TRACKING = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")
# The Pluto's boot loader ignores `attr_val` without `attr_name`, takes "ad9361" from revision C on only, and
# turns the second channel off for "ad9364".
_SECOND_CHANNEL = (
    "On the Pluto (revision C or later), run `fw_setenv attr_name compatible`, `fw_setenv attr_val ad9361`, "
    "`fw_setenv compatible ad9361` and `fw_setenv mode 2r2t`, then reboot it"
)
_WIDER_TUNING = (
    "On the Pluto, run `fw_setenv attr_name compatible`, `fw_setenv attr_val ad9364` and "
    "`fw_setenv compatible ad9364`, then reboot it"
)


class AdiRadio(IioDevice):
    """A radio, with its channels in the order of the chains they serve. Either list may be empty.

    `mirrored` undoes a converter whose LO lies above the carrier, such as the Phaser's, which would
    otherwise conjugate every phase on the air. `tx_mirrored` is for a transmitter that differs in that.
    Once it is open, `tuning_range_hz` is what the board says that it covers.
    """

    RX_GAIN_DB = (-1.0, 62.0)  # in whole decibels; the range that all three gain tables share
    TX_GAIN_DB = (-89.75, 0.0)  # in quarters of a decibel

    def __init__(
        self,
        name: str,
        address: str,
        *,
        model: Literal["ad9361", "pluto", "fmcomms5"],
        tx_channels: Sequence[int] = (),
        rx_channels: Sequence[int] = (),
        timeout_s: float = 2.0,
        max_tx_gain_db: float = 0.0,
        mirrored: bool = False,
        tx_mirrored: bool | None = None,
    ) -> None:
        super().__init__(name, address, model, timeout_s)
        if model not in _DEVICES:
            raise ValueError(f"{name}: the models are {', '.join(_DEVICES)}, not {model!r}")
        count = 4 if model == "fmcomms5" else 2
        for channels in (tx_channels, rx_channels):
            if len(set(channels)) < len(channels) or not set(channels) <= set(range(count)):
                raise ValueError(f"{name}: use each of channels 0 to {count - 1} once, not {list(channels)}")
        self._tx_channels, self._rx_channels = [*map(int, tx_channels)], [*map(int, rx_channels)]
        self._rows = [sorted(rx_channels).index(channel) for channel in rx_channels]
        self._max_tx_gain_db = min(max_tx_gain_db, self.TX_GAIN_DB[1])
        self._mirrored, self._tx_mirrored = mirrored, mirrored if tx_mirrored is None else tx_mirrored
        self.tuning_range_hz = LO_HZ
        self._tuned: tuple[int, int] | None = None  # the LO last asked for, and what it then read back as
        self._radio: Any = None
        self._chips: list[Any] = []
        self._dacs: list[Any] = []
        self._rx_gain_db: int | None = None
        self._tx_gain_db = self.TX_GAIN_DB[0]

    def tune(self, lo_hz: float, sample_rate_hz: float, samples: int) -> None:
        """Also undoes what other programs have left set. Retuning would redraw the phase between chips."""
        self._check("LO", lo_hz, LO_HZ, "Hz")
        self._check("sample rate", sample_rate_hz, SAMPLE_RATE_HZ, "Hz")
        self._check("capture length", samples, (1, 2**21), "samples")
        if problem := self.tuning_problem(lo_hz):
            raise self._error(". ".join(problem), "refused")
        lo, rate = round(lo_hz), round(sample_rate_hz)
        with self._exchange(f"setting {rate / 1e6:g} MS/s"):
            if not self._radio._txbuf:
                self._silence()  # a board may boot with tones on, which must not follow the LO
            self._drop_buffer("_rxbuf")  # it would keep the length it was made with
            self._radio.rx_buffer_size, self._rx_gain_db = int(samples), None
            retuned = not all(
                reads(chip, "voltage0", False, "sampling_frequency", rate) for chip in self._chips
            )
            if retuned:
                self._allow(RATE_CHANGE_S)
                self._radio.sample_rate = rate
            self._allow(2 * samples / rate)  # the board waits for half of the timeout
            if self._model == "pluto":
                bypass_fpga_filters(self._radio)
                disarm_tdd(self._context)
        with self._exchange(f"tuning to {lo / 1e6:g} MHz"):
            for chip in self._chips:
                end_loopback(chip)
                for output, channels in ((False, self._rx_channels), (True, self._tx_channels)):
                    if channels:
                        ensure(chip, f"altvoltage{output:d}", True, "powerdown", 0)
                        ensure(chip, "voltage0", output, "rf_bandwidth", min(rate, BANDWIDTH_HZ))
            retuned |= self._tune_los(lo)
        with self._exchange("freezing gain control and tracking"):
            if retuned and len(self._chips) > 1:
                synchronise(self._chips)
            for chip in self._chips:
                if chip.attrs["ensm_mode"].value != "fdd":
                    chip.attrs["ensm_mode"].value = "fdd"
                for loop in _TRACKING if self._rx_channels else ():
                    ensure(chip, "voltage0", False, loop, 0)
            self._freeze_gain_control()

    def tuning_problem(self, lo_hz: float) -> tuple[str, str] | None:
        """If the board cannot tune there: the cause, and the remedy."""
        low, high = self.tuning_range_hz
        if low <= lo_hz <= high:
            return None
        remedy = "Choose a frequency in that range"
        if self._model == "pluto":
            remedy = _SECOND_CHANNEL if any((*self._tx_channels, *self._rx_channels)) else _WIDER_TUNING
        return f"it tunes from {low / 1e9:g} to {high / 1e9:g} GHz, not to {lo_hz / 1e9:g} GHz", remedy

    def set_rx_gain(self, gain_db: float) -> None:
        self._check("RX gain", gain_db, self.RX_GAIN_DB, "dB")
        with self._exchange("setting the RX gain"):
            if round(gain_db) != self._rx_gain_db:
                self._freeze_gain_control()  # or pyadi-iio drops the write without a word
                for channel in self._rx_channels:
                    setattr(self._radio, _property("rx_hardwaregain", channel), round(gain_db))
                self._rx_gain_db = round(gain_db)

    def set_tx_gain(self, gain_db: float) -> None:
        """While nothing is being transmitted, the gain waits for `transmit`."""
        self._check("TX gain", gain_db, (self.TX_GAIN_DB[0], self._max_tx_gain_db), "dB")
        stepped_db = min(round(4 * gain_db), math.floor(4 * self._max_tx_gain_db)) / 4
        with self._exchange("setting the TX gain"):
            if self._radio._txbuf and stepped_db != self._tx_gain_db:
                self._write_tx_gain(self._tx_channels, stepped_db)
            self._tx_gain_db = stepped_db

    def transmit(self, waveforms: NDArray[np.complex128]) -> None:
        if waveforms.ndim != 2 or len(waveforms) != len(self._tx_channels) or not waveforms.size:
            raise ValueError(
                f"{self.name} transmits {len(self._tx_channels)} waveforms, not {waveforms.shape}"
            )
        counts = np.rint(
            waveforms[np.argsort(self._tx_channels)]
        )  # the board takes channels in its own order
        if not (np.abs([counts.real, counts.imag]) <= MOST_COUNTS).all():
            raise LimitError(f"{self.name}: I and Q must be within ±{MOST_COUNTS} DAC counts")
        words = 16 * (counts.conj() if self._tx_mirrored else counts)  # the DAC takes the top 12 of 16 bits
        with self._exchange("starting to transmit"):
            length = min(_CAPTURES_A_TURN * self._radio.rx_buffer_size, _LONGEST_BUFFER)
            words = np.tile(words, 1 << max(length // words.shape[1], 1).bit_length() - 1)
            if not self._radio._txbuf:
                self._silence()
            self._drop_buffer("_txbuf")
            self._radio.tx(words if len(words) > 1 else words[0])
            self._write_tx_gain(self._tx_channels, self._tx_gain_db)

    def receive(self) -> NDArray[np.int16]:
        if not self._rx_channels:
            raise ValueError(f"{self.name} has no RX channels")
        with self._exchange("receiving"):
            radio = self._radio
            if not radio._rxbuf:
                # The kernel's only block is then queued by the refill itself, so it cannot hold old samples.
                radio._rxadc.set_kernel_buffers_count(1)
                radio._rx_init_channels()
            elif self._context.version[0] >= 1:
                radio._rxbuf.refill()  # IIOD 1.x queues a block again as soon as it has sent it
            radio._rxbuf.refill()
            counts = np.frombuffer(radio._rxbuf.read(), "<i2")  # `rx()` would go to complex and back
        shape = (radio.rx_buffer_size, len(self._rows), 2)
        if counts.size != math.prod(shape):
            raise self._error(f"a short buffer: {counts.size // (2 * shape[1])} of {shape[0]} samples")
        rows = counts.reshape(shape).transpose(1, 0, 2)[self._rows].astype(np.int16, order="C", copy=False)
        if self._mirrored:
            rows[..., 1] = np.minimum(-rows[..., 1], MOST_COUNTS)
        return rows

    def _attach(self) -> None:
        import adi

        self._require(*_DEVICES[self._model])
        self._chips = [self._context.find_device(name) for name in _DEVICES[self._model] if "phy" in name]
        self._dacs = [self._context.find_device(name) for name in _DEVICES[self._model] if "dds" in name]
        self._channel_count = sum(channel.scan_element for channel in self._dacs[0].channels) // 2
        if max((*self._tx_channels, *self._rx_channels, 0)) >= self._channel_count:
            remedy = _SECOND_CHANNEL if self._model == "pluto" else "Check its device tree, or use channel 0"
            raise self._error(
                f"it has only {self._channel_count} channel each way. {remedy}", "missing channel"
            )
        single = adi.Pluto if self._model == "pluto" else adi.ad9364
        self._radio = self._wrap({1: single, 2: adi.ad9361, 4: adi.FMComms5}[self._channel_count])
        self._radio.tx_cyclic_buffer = True
        self._radio.tx_enabled_channels = sorted(self._tx_channels)
        self._radio.rx_enabled_channels = sorted(self._rx_channels) or [0]
        self.tuning_range_hz = tuning_range(self._los())

    def _los(self) -> list[Any]:
        """The attributes of each LO that is in use."""
        used = [
            f"altvoltage{n}" for n, channels in enumerate((self._rx_channels, self._tx_channels)) if channels
        ]
        return [chip.find_channel(name, True).attrs for chip in self._chips for name in used]

    def _tune_los(self, lo_hz: int) -> bool:
        """Write all the LOs or none, and say which: two that are a few hertz apart are not coherent.

        One that reads back close to `lo_hz` may still differ from another board's, so it is trusted only if
        this driver wrote it, or if writing it would cost the phase between two chips.
        """
        los = [lo["frequency"] for lo in self._los()]
        made = {int(lo.value) for lo in los}
        if len(made) <= 1 and all(
            self._tuned == (lo_hz, hertz) or (len(self._chips) > 1 and abs(hertz - lo_hz) <= READBACK_HZ)
            for hertz in made
        ):
            return False
        for lo in los:
            lo.value = str(lo_hz)
        self._tuned = lo_hz, int(los[0].value)
        return True

    def _silence(self) -> None:
        self._write_tx_gain(range(self._channel_count), self.TX_GAIN_DB[0])
        tones = [
            channel.attrs for dac in self._dacs for channel in dac.channels if "altvoltage" in channel.id
        ]
        for tone in tones:  # the tones come back whenever a buffer ends
            tone["scale"].value = "0"
        self._drop_buffer("_txbuf")
        self._radio.disable_dds()  # selects zeros, even over a buffer that another process left running

    def _detach(self) -> None:
        if self._radio is not None:
            self._drop_buffer("_rxbuf")  # before the context, or libiio crashes
            self._drop_buffer("_txbuf")
        self._radio = None
        self._chips, self._dacs = [], []
        self._rx_gain_db, self._tx_gain_db = None, self.TX_GAIN_DB[0]

    def _drop_buffer(self, which: str) -> None:
        if (buffer := getattr(self._radio, which)) is not None:
            setattr(self._radio, which, None)
            if not self._in_step:
                buffer.cancel()  # or it would wait for one more reply
            release(buffer, "_buffer")

    def _freeze_gain_control(self) -> None:
        for channel in self._rx_channels:
            if getattr(self._radio, _property("gain_control_mode", channel)) != "manual":
                setattr(self._radio, _property("gain_control_mode", channel), "manual")

    def _write_tx_gain(self, channels: Sequence[int], gain_db: float) -> None:
        for channel in channels:
            setattr(self._radio, _property("tx_hardwaregain", channel), gain_db)

    def _check(self, what: str, value: float, limits: tuple[float, float], unit: str) -> None:
        if not limits[0] <= value <= limits[1]:
            raise LimitError(
                f"{self.name}: {what} must be from {limits[0]:g} to {limits[1]:g} {unit}, not {value:g}"
            )


def _property(setting: str, channel: int) -> str:
    """pyadi-iio's name for one channel's setting."""
    return f"{setting}{'_chip_b' if channel > 1 else ''}_chan{channel % 2}"
