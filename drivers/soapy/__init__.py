"""USRPs and other SDRs, through SoapySDR's C library.

Tuning waits for `ref_locked` on an outside clock, turns off gain control and DC tracking, and leaves the
digital mixer at zero, which would restart with each burst. IQ tracking stays on: in SoapySDR 0.8.1 the C call
for it writes a correction instead.

A capture is ordered 4 ms ahead, loses 250 µs of settling, and has its time stamps checked for gaps. A late
command doubles that lead, up to 0.5 s. With no timer, the stream is started and 20 ms are dropped. Samples
are rounded to 12 bits. `make_safe` ends the streams, and sets the lowest TX gain on every channel.

The protocol was read in SoapyRemote, the error codes in SoapyUHD, and the broadcast for a serial number in
UHD's `usrp2_impl.cpp`.
"""

from drivers.soapy.address import device_arguments
from drivers.soapy.library import soapy_problem, soapy_version
from drivers.soapy.radio import SoapyRadio

__all__ = ["SoapyRadio", "device_arguments", "soapy_problem", "soapy_version"]
