"""What each model of radio can be set to, where that is known without asking the device."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from testbed.bench.sections import Radio, RxRadio


@dataclass(frozen=True)
class Ranges:
    """Gains are the lowest, the highest and the step, in decibels."""

    channels: int
    tuning_hz: tuple[float, float]
    sample_rate_hz: tuple[float, float]
    tx_gain: tuple[float, float, float]
    rx_gain: tuple[float, float, float]


_AD9361 = Ranges(2, (70e6, 6e9), (2.1e6, 61.44e6), (-89.75, 0, 0.25), (-1, 62, 1))
RANGES = {"ad9361": _AD9361, "pluto": _AD9361, "fmcomms5": replace(_AD9361, channels=4)}
SOAPY_KEYS = ("clock", "streaming", "tx_port", "rx_port")


def check_radio(radio: Radio, model: str, side: str, channels: Sequence[int], tuned_hz: float) -> None:
    """Refuse settings that the radio on this side cannot take. Any other model's driver checks its own."""
    if len(set(channels)) < len(channels):
        raise ValueError(f"{side}.channels: a channel is used twice")
    if (ranges := RANGES.get(model)) is None:
        return
    low, high = ranges.tuning_hz
    if not low <= tuned_hz <= high:
        raise ValueError(
            f"the radio would be tuned to {tuned_hz / 1e9:g} GHz, outside its {low / 1e6:g} MHz to "
            f"{high / 1e9:g} GHz: check carrier, and generator.frequency or radio.frequency if converters "
            "lie between"
        )
    if max(channels) >= ranges.channels:
        raise ValueError(f"{side}.channels: the {model} has channels 0 to {ranges.channels - 1}")
    low, high = ranges.sample_rate_hz
    if not low <= radio.sample_rate <= high:
        raise ValueError(f"radio.sample_rate: the {model} takes {low / 1e6:g} to {high / 1e6:g} MHz")
    gain, (low, high, step) = getattr(radio, f"{side}_gain"), getattr(ranges, f"{side}_gain")
    if gain is not None and (gain % step or not low <= gain <= high):
        raise ValueError(
            f"radio.{side}_gain: the {model} takes {low:g} to {high:g} dB in steps of {step:g}, not {gain:g}"
        )


def check_keys(name: str, radio: RxRadio) -> None:
    """Refuse what only another model would act on, and gains as other programs write them for a USRP."""
    if radio.model != "soapy":
        if given := [key for key in SOAPY_KEYS if key in radio.model_fields_set]:
            raise ValueError(f'{name}.{given[0]}: only model = "soapy" takes it')
    elif isinstance(radio, Radio) and radio.tx_gain > 0:
        raise ValueError(
            "radio.tx_gain counts down from the device's highest gain. On a B210, whose highest is 89.75 dB, "
            f"UHD's {radio.tx_gain:g} dB is {radio.tx_gain - 89.75:g} dB"
        )
