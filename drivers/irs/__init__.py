"""IRS boards on serial ports, and home-made ones on the network too."""

from drivers.irs.board import IrsBoard
from drivers.irs.homemade import TemplateBoard
from drivers.irs.opensourceris import OpenSourceRis
from drivers.irs.template import Template

__all__ = ["IrsBoard", "OpenSourceRis", "Template", "TemplateBoard"]
