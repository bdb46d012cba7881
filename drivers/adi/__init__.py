"""Analog Devices radios and beamformers, over pyadi-iio. Nothing here loads libiio until it is needed."""

from drivers.adi.adar1000 import Adar1000Network
from drivers.adi.connection import libiio_problem
from drivers.adi.phaser import Phaser
from drivers.adi.radio import AdiRadio

__all__ = ["Adar1000Network", "AdiRadio", "Phaser", "libiio_problem"]
