"""Scenes, impairments, emulated devices and a single simulated trial."""

from sims.aliases import keep_working
from sims.moved import MOVED

keep_working(MOVED)
