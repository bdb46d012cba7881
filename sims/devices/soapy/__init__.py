"""A USRP behind a SoapyRemote server of our own. The stock server would advertise itself on the network."""

from sims.devices.soapy.served import ServedUsrp

__all__ = ["ServedUsrp"]
