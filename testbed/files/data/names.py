"""What a column or a variable holds, going by the names that scripts give them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

from testbed.errors import fold
from testbed.files.quantities import plain

_SIGNAL = (
    r"(?:s[1-4][1-4]|s|y|h|z|iq|rx|ris|irs|vna|resp(?:onses?)?|meas(?:ured|urements?)?|channels?|csi|data"
    r"|values?|val|signal|samples?|complex|cplx|obs(?:ervations?)?|received|transmission|traces?|sweeps?"
    r"|results?|sparam(?:eter)?s?|all|raw|mean|avg)"
)
_SIZE = r"(?:mag(?:nitude)?s?|amp(?:l|litude)?s?|gain|level)"
_POWER = r"(?:power|pwr|pow|prx|rssi?|rsrp)"
_PHASE = r"(?:phases?|pha?|phi|ang(?:le)?s?|arg)"
_PATTERN = (
    r"(?:patterns?|pat|hex|config(?:uration)?s?|cfg|conf|states?|code(?:word|book)?s?|bits?|masks?|cmd"
    r"|commands?|elements?|reflections?|settings?)"
)
# The first that fits the whole name wins. "magnitude" and "phase" leave their unit open.
_ROLES = {
    "real": r"re|real(?:part)?|inphase|i",
    "imag": r"im|imag(?:inary)?(?:part)?|quadrature|q",
    "db": rf"(?:{_SIZE}|{_POWER}|abs|p)?(?:in)?(?:db(?:m|fs)?|logmag|mlog)|rssi|rsrp",
    "linear": rf"{_SIZE}?lin(?:ear)?{_SIZE}?|abs|mlin",
    "degrees": rf"{_PHASE}?(?:in)?deg(?:rees?)?",
    "radians": rf"{_PHASE}?(?:in)?rad(?:ians?)?",
    "magnitude": _SIZE,
    "power": rf"{_POWER}(?:m?w|lin(?:ear)?)?",
    "phase": _PHASE,
    "patterns": rf"{_PATTERN}{{1,2}}(?:str(?:ing)?s?|matrix|list|idx|ind(?:ex|ices))?",
    "frequency": r"(?:f|f[c0]|(?:cent(?:er|re)|carrier)?freq(?:s|uency|uencies)?|carrier)(?:axis|vec|list)?"
    r"(?:in)?(?:[kmg]?hz)?",
    "files": r"(?:touchstone|s[1-4]p)?(?:files?|f?names?|filenames?|paths?)|touchstone|s[1-4]p",
    "response": _SIGNAL,
}
_NAMES = {role: re.compile(rf"{_SIGNAL}{{0,2}}(?:{form}){_SIGNAL}{{0,2}}") for role, form in _ROLES.items()}


@dataclass(frozen=True)
class Meaning:
    """`parameter` is the S-parameter in the name, such as "S21", or empty."""

    role: str
    parameter: str


@lru_cache(maxsize=2**14)
def meaning(name: str) -> Meaning | None:
    """A struct's field is known by its own name, or failing that together with the struct's."""
    if len(name) > 100:
        return None
    name = re.sub(r"\|(.+)\|", r"mag \1", plain(name)).replace("°", "deg").replace("∠", "phase")
    parameter = re.search(r"s[1-4][1-4]", fold(name))
    for text in (fold(name.rpartition(".")[2]), fold(name)):
        for role, pattern in _NAMES.items():
            if pattern.fullmatch(text):
                return Meaning(role, parameter[0].upper() if parameter else "")
    return None


def role_of(name: str) -> str | None:
    found = meaning(name)
    return found.role if found else None
