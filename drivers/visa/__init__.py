"""SCPI instruments, through PyVISA."""

from drivers.visa.analyser import SpectrumAnalyser
from drivers.visa.generator import SignalGenerator
from drivers.visa.meter import ScpiPowerMeter
from drivers.visa.supply import PowerSupply
from drivers.visa.turntable import Turntable
from drivers.visa.vna import Vna

__all__ = ["PowerSupply", "ScpiPowerMeter", "SignalGenerator", "SpectrumAnalyser", "Turntable", "Vna"]
