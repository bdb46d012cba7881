"""A USRP behind a SoapyRemote server of our own. The stock server would advertise itself on the network.

It has a B210's ranges and silent rounding, a crystal that is up to 2 ppm off, a new phase at each tuning,
front ends that settle, and UHD's refusals of three channels and of two that start untimed. Its timer moves
only with its commands, and it takes a continuous stream far slower than its rate.
"""

from sims.devices.soapy.served import ServedUsrp

__all__ = ["ServedUsrp"]
