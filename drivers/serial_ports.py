"""Why a serial port would not open, in the words of each system."""

from __future__ import annotations

import errno
import re

# On Windows pyserial keeps only the text of the error, whose wording follows the user's language.
# A COM port has no permissions, so "access denied" (5) means that it is open, as does error 32.
_WINDOWS_BUSY = re.compile(r"PermissionError\(13,|None, (5|32)\)|WinError (5|32)\]|VI_ERROR_RSRC_BUSY")


def held_by_another(error: Exception) -> str | None:
    """The cause and its remedy, if the port is there but is kept from us."""
    code = getattr(error, "errno", None)
    if code in (errno.EAGAIN, errno.EBUSY) or _WINDOWS_BUSY.search(str(error)):
        return "the port is busy: another program has it open, such as a serial monitor. Close it first"
    if code == errno.EACCES:
        return "no permission to open the port. Join the group that owns it, often dialout"
    return None
