"""Emulated SCPI instruments, each on a loopback socket of its own."""

from sims.devices.instruments.analyser import Analyser
from sims.devices.instruments.generator import Generator
from sims.devices.instruments.meter import PowerMeter
from sims.devices.instruments.supply import Supply
from sims.devices.instruments.turntable import Turntable
from sims.devices.instruments.vna import Vna

__all__ = ["Analyser", "Generator", "PowerMeter", "Supply", "Turntable", "Vna"]
