"""Analog Devices radios and beamformers, over pyadi-iio. Nothing here loads libiio until it is needed.

An AD9361's RX gain is rounded to 1 dB, and its TX gain (-89.75 to 0 dB) to 0.25 dB, never above the bench's
limit. TX stays at full attenuation until there is a waveform, which fills the top 12 of the DAC's 16 bits.
Its buffer outlasts 32 captures, since some firmware drops a sample at each turn. One kernel buffer receives,
and is queued only when samples are asked for, so one transfer gives fresh samples. An IIOD 1.x server fills
it early, so there one transfer is thrown away. After a retune, an FMComms5's sample clocks are aligned.
`make_safe` sets full attenuation, silences the DDS tones and sends zeros, on every channel of the board. The
LO stays locked, which keeps the phase between chips.

ADAR1000s are found by their IIO labels. "Off" powers a channel down, and `make_safe` disables a TX network.

A Phaser's antennas 0 to 3 reach the Pluto's RX channel 1, and 4 to 7 its channel 0. The driver powers the
PLL, writes it, and waits up to half a second for a steady tuning voltage of 0.5 to 13.5 V. Only then does the
LO go to the transmitter's mixer, from which `make_safe` takes it.

The drivers and their emulators were read against these sources, and never run on a physical board:

- pyadi-iio 0.0.21 and its Phaser examples, for the attributes and the Phaser's pins and crossed channels;
- libiio's `local.c`, `iiod-client.c` and `iiod/ops.c` (0.x and 1.x), for the protocol and its buffers;
- ADI's kernel (`ad9361.c`, `cf_axi_dds.c`, `cf_axi_dds_buffer_stream.c`, `adar1000.c`), for number formats,
  gain steps, the DAC's return to its tones, phase rounding, `attenuation` and `powerdown`;
- ADI's description of the Phaser's RF board and `phaser_prod_tst.py`, for the ranges of the LO and the
  ADAR1000, the order of tuning and the monitor of the tuning voltage;
- ADI's radar examples, its HDL and its `iio_info` listing of a Pluto, for the TDD engine;
- `zynq-common.h` in the Pluto's boot loader, for which boot settings take effect on which revision;
- libad9361's `ad9361_multichip_sync.c`, for the steps of multichip sync;
- context dumps of a Pluto, an FMComms2/3 and an FMComms5 (pytest-libiio) and of a CN0566 (pyadi-iio), for
  names and ranges. Each attribute of the emulated radios is on the real one.
"""

from drivers.adi.adar1000 import Adar1000Network
from drivers.adi.connection import libiio_problem
from drivers.adi.phaser import Phaser
from drivers.adi.radio import AdiRadio

__all__ = ["Adar1000Network", "AdiRadio", "Phaser", "libiio_problem"]
