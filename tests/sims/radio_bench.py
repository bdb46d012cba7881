"""Small emulated benches with their drivers open, for the tests of both."""

from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from drivers.adi import Adar1000Network, AdiRadio, Phaser
from sims.devices import Control, Emulator
from sims.devices.spec import BeamformerSpec, BenchSpec, RadioSpec, Shifter, SurfaceSpec
from sims.scene import Grid, Ray, Scene

CARRIER_HZ = 5.5e9
RATE_HZ = 2e6
PERIOD = 256
PLAIN = BenchSpec(
    scene=Scene((Ray("tx-irs", 0.4 + 0.3j, (0.2, 0), (0.3, 0)), Ray("irs-rx", 0.5j, (0.25, 0), (-0.4, 0)))),
    tx=Grid((2, 1)),
    rx=Grid((2, 1)),
    irs=Grid((4, 1)),
    carrier_hz=CARRIER_HZ,
    surface=SurfaceSpec("irs-board", (0, 1, 2, 3), (4, 1), phase_bits=2, has_off=True),
    radios=(RadioSpec("radio", "ad9361", (0, 1), (0, 1)),),
)


def with_networks(spec, antennas=4):
    """Both sides fully connected, by a map that is not in order."""
    shifters = tuple(
        Shifter(chain, antenna, f"CHIP{chain}_{antenna // 4}", (3 * antenna + 1) % 4)
        for antenna in range(antennas)
        for chain in range(2)
    )
    networks = tuple(BeamformerSpec(side, side, "adar1000", shifters) for side in ("tx", "rx"))
    return replace(spec, tx=Grid((antennas, 1)), rx=Grid((antennas, 1)), beamformers=networks)


def complex_samples(counts):
    return counts[..., 0] + 1j * counts[..., 1]


def tone(cycles, amplitude=1000):
    return np.rint(amplitude * np.exp(2j * np.pi * cycles * np.arange(PERIOD) / PERIOD))


@dataclass
class Rig:
    spec: BenchSpec
    addresses: dict
    devices: dict
    control: Control

    def __getitem__(self, name):
        return self.devices[name]

    def start(self, lo_hz=CARRIER_HZ):
        for radio in self.spec.radios:
            self[radio.name].tune(lo_hz, RATE_HZ, 1024)
            self[radio.name].set_rx_gain(0)
            self[radio.name].set_tx_gain(0)

    def send(self, chain=0, waveform=None):
        """Transmit on one chain. The default, DC, has the same phase at any waveform offset."""
        radio = self.spec.radios[0]
        waveforms = np.zeros((len(radio.tx_channels), PERIOD), complex)
        waveforms[chain] = 1000 if waveform is None else waveform
        self[radio.name].transmit(waveforms)

    def samples(self):
        return complex_samples(self[self.spec.radios[-1].name].receive())

    def level(self):
        """The response of each RX chain to what `send` sends by default."""
        return self.samples().mean(axis=1) / 1000

    def response(self):
        columns = []
        for chain in range(len(self.spec.radios[0].tx_channels)):
            self.send(chain)
            columns.append(self.level())
        return np.transpose(columns)

    def channel(self, reflection=1):
        spec = self.spec
        return spec.scene.fields(spec.tx, spec.rx, spec.irs).effective(reflection * np.ones(spec.irs.size))


@contextmanager
def running(spec, lo_hz=CARRIER_HZ, **radio_options):
    with Emulator(spec) as emulator, ExitStack() as stack:
        addresses, devices = emulator.addresses, {}
        for radio in spec.radios:
            reference = () if radio.reference_channel is None else (radio.reference_channel,)
            devices[radio.name] = AdiRadio(
                radio.name,
                addresses[radio.name],
                model=radio.model,
                tx_channels=radio.tx_channels,
                rx_channels=radio.rx_channels + reference,
                **radio_options,
            )
        for board in spec.beamformers:
            address = addresses[board.name]
            shifters = [(s.chain, s.antenna, s.chip, s.channel) for s in board.shifters]
            devices[board.name] = (
                Phaser(board.name, address, lo_hz=spec.carrier_hz + lo_hz)
                if board.model == "cn0566"
                else Adar1000Network(board.name, address, side=board.side, shifters=shifters)
            )
        for device in devices.values():
            stack.enter_context(closing(device)).open()
        rig = Rig(spec, addresses, devices, stack.enter_context(closing(Control(addresses["control"]))))
        rig.start(lo_hz)
        yield rig


def attribute(address, device, name, channel=None, output=False):
    """One attribute over a connection of its own, as another program would reach it."""
    import iio

    found = iio.Context(address).find_device(device)
    owner = found if channel is None else found.find_channel(channel, output)
    owner.attrs[name].keep_alive = owner
    return owner.attrs[name]
