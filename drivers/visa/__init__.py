"""SCPI instruments, through PyVISA.

Every setting is checked against the error queue. An output goes on only after its levels were accepted, and
turning it off is tried three times, over a new connection if need be. A VNA sweeps linearly, with up to
100,001 points, and a value that it changes without an error is refused.

Each driver was read against the source in brackets. Those marked * also run against the emulator.

- A generator takes `SOUR:POW`, `SOUR:FREQ` and `OUTP:STAT` (PyMeasure `Agilent8257D`*).
- A supply takes `CURR`, `VOLT`, `OUTP` and `MEAS`. Its channel is named as it turns out to take it: `(@1)`,
  `INST:NSEL`, `INST:SEL`, Siglent's `CH1:`, or not at all (PyMeasure `KeysightE36312A`*, `HMP4040`,
  `Keithley2200` and `SPDBase`).
- A spectrum analyser makes single sweeps, without its own averaging or max hold (PyMeasure `FSL`*, and the
  status registers in the manuals of the FSW and of Keysight's X-Series).
- A meter takes `INIT` and `FETC?`, with its filter refilled for each reading (R&S's NRP examples, and the
  E4418B's guide).
- `pna` uses the trace `IRS_S21`, `SENS1:SWE:MODE SING` and 64-bit blocks (scikit-rf `PNA`*).
- `zna` does likewise with `INIT1:IMM` (scikit-rf `ZNA`*, and QCoDeS's ZNB).
- `copper-mountain` and `e5071c` use trace 1 and `TRIG:SING` from the bus. Data comes as text, since Copper
  Mountain allows binary over HiSLIP only (scikit-rf `Cobalt`*, PyMeasure `AgilentE5062A`).
- `fieldfox` uses NA mode, trace 1, `INIT` and text. Each mode is taken to keep its own sweep, so the
  operator's mode comes back last (scikit-rf `FieldFox`).
"""

from drivers.visa.analyser import SpectrumAnalyser
from drivers.visa.generator import SignalGenerator
from drivers.visa.meter import ScpiPowerMeter
from drivers.visa.supply import PowerSupply
from drivers.visa.turntable import Turntable
from drivers.visa.vna import Vna

__all__ = ["PowerSupply", "ScpiPowerMeter", "SignalGenerator", "SpectrumAnalyser", "Turntable", "Vna"]
