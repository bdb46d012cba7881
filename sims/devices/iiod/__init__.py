"""Analog Devices boards behind the text protocol of libiio's IIOD server.

`iio_info`, `iio_attr` and `iio_readdev` work against them. A radio has:

- 12-bit converters, 0.5 count rms of noise on each of I and Q, and gain tables for three bands;
- gain control and tracking on at boot, with RX gain writes refused until the mode is `manual`;
- four queued buffers, and a new waveform offset at each restart and after each overflow;
- DDS tones that return when a buffer ends, and a waveform that keeps running when its client is killed;
- a random phase between chips or boards, drawn again at each write of an LO or the rate;
- a fraction of a sample between boards, and between FMComms5 chips until multichip sync;
- the kernel's refusals: ranges, number formats, and rates under 2.083 MS/s without a FIR filter.

A Pluto tunes from 70 MHz to 6 GHz, as one set up as an AD9361 does, unless it is a `stock_pluto`. An ADAR1000
boots with its channels off and its beam taken from memory. Its phase, gain and attenuator apply when latched,
and phases are rounded as the kernel rounds them.

Only the attributes that matter here are served: no beam memory or sequencer, and of the debug attributes only
`loopback`, which merely silences TX. One client holds a buffer at a time, where a real server lets readers
share. Faults can strike the reply to a buffer transfer, a latch, or a write of an LO or a TX gain.
"""
