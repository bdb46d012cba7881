"""Emulated SCPI instruments, each on a loopback socket of its own.

They take long and short forms, optional nodes, units and `;`, and only their own family's dialect. A mistake
gets no reply, only an entry in the error queue, and a syntax error drops the rest of its message. A trace
stays stale until a triggered sweep has ended.

Supplies limit their current, and each family mishandles a message of several commands in an assumed way of
its own. A VNA drops its correction beyond the calibrated range, and the Copper Mountain and E5071C clamp
numbers silently. The analyser has a noise floor, a clock of its own and an IF that clips. The meter has a
moving average, and reads either side of zero in its noise. Ranges are wider than any one model's (to 110 GHz
and 60 V), and sweeps and moves take almost no time.
"""

from sims.devices.instruments.analyser import Analyser
from sims.devices.instruments.generator import Generator
from sims.devices.instruments.meter import PowerMeter
from sims.devices.instruments.supply import Supply
from sims.devices.instruments.turntable import Turntable
from sims.devices.instruments.vna import Vna

__all__ = ["Analyser", "Generator", "PowerMeter", "Supply", "Turntable", "Vna"]
