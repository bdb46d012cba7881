"""USRPs and other SDRs, through SoapySDR's C library."""

from drivers.soapy.address import device_arguments
from drivers.soapy.library import soapy_problem, soapy_version
from drivers.soapy.radio import SoapyRadio

__all__ = ["SoapyRadio", "device_arguments", "soapy_problem", "soapy_version"]
