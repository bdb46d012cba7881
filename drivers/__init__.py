"""Device drivers. The same code talks to a real and an emulated device; only the address differs."""

from drivers.roles import (
    Analyser,
    Beamformer,
    Device,
    DeviceError,
    LimitError,
    NetworkAnalyser,
    NumberLink,
    Power,
    PowerMeter,
    Radio,
    Source,
    Supply,
    Surface,
)

__all__ = [
    "Analyser",
    "Beamformer",
    "Device",
    "DeviceError",
    "LimitError",
    "NetworkAnalyser",
    "NumberLink",
    "Power",
    "PowerMeter",
    "Radio",
    "Source",
    "Supply",
    "Surface",
]
