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
    r"|results?|sparam(?:eter)?s?|all|raw|mean|avg|tr(?:c|ace)?\d\d?|ch\d|points|cfr|sc|subcarriers?)"
)
_SIZE = r"(?:mag(?:nitude)?s?|amp(?:l|litude)?s?|gain|level)"
_POWER = r"(?:powers?|pwr|pow|prx?|rssi?|rsrp)"
_LOSS = r"(?:(?:path|insertion|transmission)?loss(?:es)?|pl)"
_PHASE = r"(?:(?:unwrapped|expanded)?phases?|pha?|phi|ang(?:le)?s?|arg)"
_PATTERN = (
    r"(?:patterns?|pat|hex|config(?:uration)?s?|cfg|conf|states?|code(?:word|book)?s?|bits?|masks?|cmd"
    r"|commands?|elements?|reflections?|settings?)"
)
# The first that fits the whole name wins. "magnitude" and "phase" leave their unit open.
_ROLES = {
    "subcarrier": r"(?:subcarrier|sc|tone)s?(?:id|idx|ind(?:ex|ices)|no|num(?:ber)?s?)?",
    "real": r"re|real(?:part|u)?|inphase|i",
    "imag": r"im|imag(?:inary)?(?:part|u)?|quadrature|q",
    "db": rf"(?:{_SIZE}|{_POWER}|{_LOSS}|abs|p)?(?:in)?"
    r"(?:db(?:m|fs)?|logmag(?:nitude)?(?:dbm?)?|mlog)|rssi|rsrp",
    "linear": rf"{_SIZE}?lin(?:ear)?{_SIZE}?u?|abs|mlin",
    "degrees": rf"{_PHASE}?(?:in)?deg(?:rees?)?",
    "radians": rf"{_PHASE}?(?:in)?rad(?:ians?)?",
    "magnitude": _SIZE,
    "watts": rf"(?:{_POWER}|p|level)(?:in)?(?:[mun]?w|(?:milli)?watts?)"
    rf"|{_POWER}lin(?:ear)?|lin(?:ear)?{_POWER}|mw",
    "power": _POWER,
    "phase": _PHASE,
    "patterns": rf"{_PATTERN}{{1,2}}(?:str(?:ing)?s?|matrix|list|idx|ind(?:ex|ices))?",
    "frequency": r"(?:f|f[c0]|(?:cent(?:er|re)|carrier)?freq(?:s|uency|uencies)?|carrier|stimulus)"
    r"(?:axis|vec|list)?(?:in)?(?:[kmg]?hz)?",
    "files": r"(?:touchstone|s[1-4]p)?(?:files?|f?names?|filenames?|paths?)|touchstone|s[1-4]p",
    "response": _SIGNAL,
}
_NAMES = {
    role: re.compile(form if role == "subcarrier" else rf"{_SIGNAL}{{0,3}}(?:{form}){_SIGNAL}{{0,3}}")
    for role, form in _ROLES.items()
}
_PARAMETER = re.compile(r"(?<!po)s[ _(]*([1-4])[ _,]?([1-4])(?!\d)")
# How names are put into the words above, in this order.
_SPELLINGS = tuple(
    (re.compile(form), words)
    for form, words in (
        (r"\|(.+)\| ?(?:\^|\*\*)?2$", r"linear power \1"),
        (r"\|(.+)\|", r"mag \1"),
        # Rohde & Schwarz allow a trace any name, and give no units: `mag:` is linear, and `ang:` degrees.
        (r"^(re|im|db|mag|ang):(?!mem)\w+?_(?=s\d\d|[ab]\d)", r"\1:trc1_"),
        (r"^mag(?=:?trc)", "lin"),
        (r"^ang(?=:?trc)", "deg"),
        # A receiver of an analyser, or a ratio of two, with the port that drives: `B,1` or `b2/a1(P1)`.
        (r"(?<![a-z])(?:[abr]\d?/[abr]\d?(?:[,_] ?\d|\(p\d\))?|[abr]\d?, ?\d)(?=[(\[]|$)", "s"),
        (r"(?<=s\d\d) ?[(\[]u[)\]]$", " lin"),
    )
)
_GAINS = re.compile(r".*(?:gain|atten|agc).*|(?:tx|transmit|source|gen(?:erator)?)(?:pow|pwr|level|dbm).*")
_LOSSES = re.compile(r".*(?:loss|atten).*|pl(?:in)?db")
_PLACES = re.compile(
    r".*(?:angle|azimuth|elevation|position|location|distance|height|turntable|rotat|orient|polari[sz]).*"
    r"|(?:[rt]x|ris|irs|ant)?(?:az|el|theta|phi|ang|pos|dist|[xyz])(?:id|deg(?:rees)?|[cm]?m)?|deg(?:rees)?"
    r"|beampair"
)
_PATTERN_NUMBERS = re.compile(
    rf"(?:ris|irs)?(?:{_PATTERN}|beam)(?:ids?|idx|ind(?:ex|ices)|n[or]|num(?:ber)?s?)?"
)
# The last number in the name of one of a run of columns, and its unit if it is a frequency.
NUMBERED = re.compile(r"(.*?)(-?\d+(?:\.\d+)?(?:e\+?\d+)?) ?([kmg]?hz)?(\D*)", re.IGNORECASE)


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
    if ".." in name and (last := NUMBERED.fullmatch(name.rpartition("..")[2])):
        name = last[1] + last[4]
    name = plain(name).replace("°", "deg").replace("∠", "phase").casefold()
    for form, words in _SPELLINGS:
        name = form.sub(words, name)
    parameters = [found for part in name.split(".") for found in _PARAMETER.findall(part)]
    for text in (fold(name.rpartition(".")[2]), fold(name)):
        for role, pattern in _NAMES.items():
            if pattern.fullmatch(text):
                return Meaning(role, "S" + "".join(parameters[-1]) if parameters else "")
    return None


def role_of(name: str) -> str | None:
    found = meaning(name)
    return found.role if found else None


def names_a_place(name: str) -> bool:
    """Whether it could say where an antenna or the surface stood. An angle can also be a phase."""
    return _PLACES.fullmatch(fold(name.rpartition(".")[2].replace("°", "deg"))) is not None


def names_a_gain(name: str) -> bool:
    """Whether it could be a setting that scales the readings. It can also be the channel's own gain."""
    return _GAINS.fullmatch(fold(name.rpartition(".")[2])) is not None


def names_a_loss(name: str) -> bool:
    return _LOSSES.fullmatch(fold(name.rpartition(".")[2])) is not None


def names_pattern_numbers(name: str) -> bool:
    return _PATTERN_NUMBERS.fullmatch(fold(name.rpartition(".")[2])) is not None
