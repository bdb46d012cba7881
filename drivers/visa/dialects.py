"""The commands of each family of network analysers."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

TRACE = "IRS_S21"


@dataclass(frozen=True)
class Dialect:
    """`prepare` and `tidy` are settings, each as its header and a value. Not every firmware has `tidy`'s."""

    makers: str  # a regular expression for the first field of *IDN?
    define: str
    prepare: tuple[str, ...]
    trigger: str
    read: str
    catalogue: str | None = None  # where defining a name twice is an error
    binary: bool = True
    models: str | None = None  # a regular expression for the second field, where a maker has two dialects
    tidy: tuple[str, ...] = ()
    trace: str = "CALC1:PAR:SEL"  # the setting that shows what is measured
    suffix: str = "1"  # of the channel
    switches: tuple[str, ...] = ("OUTP",)  # of the source; the first that it knows is used
    mode: Mapping[str, str] = field(default_factory=dict)  # of an instrument that is several in one


_NUMBERED_TRACES = Dialect(
    makers="cmt|copper|planar",
    define="CALC1:PAR1:SEL",
    prepare=("CALC1:PAR1:DEF S21", "TRIG:SOUR BUS", "INIT1:CONT ON", "FORM:DATA ASC"),
    trigger="TRIG:SING",
    read="CALC1:SEL:DATA:SDAT?",
    binary=False,  # Copper Mountain sends binary blocks over HiSLIP only
    trace="CALC1:PAR1:DEF",
)
_KEYSIGHT = "keysight|agilent|hewlett"

DIALECTS = {
    "pna": Dialect(
        makers=_KEYSIGHT,
        catalogue="CALC1:PAR:CAT:EXT?",
        define=f"CALC1:PAR:EXT '{TRACE}',S21",
        prepare=(
            f"CALC1:PAR:SEL '{TRACE}'",
            "SENS1:SWE:MODE HOLD",
            "TRIG:SOUR IMM",
            "FORM REAL,64",
            "FORM:BORD SWAP",
        ),
        trigger="SENS1:SWE:MODE SING",
        read="CALC1:DATA? SDATA",
    ),
    "zna": Dialect(
        makers="rohde",
        define=f"CALC1:PAR:SDEF '{TRACE}','S21'",
        prepare=(
            f"CALC1:PAR:SEL '{TRACE}'",
            "INIT1:CONT OFF",
            "TRIG1:SOUR IMM",
            "SENS1:SWE:COUN 1",
            "FORM REAL,64",
            "FORM:BORD SWAP",
        ),
        trigger="INIT1:IMM",
        read="CALC1:DATA? SDATA",
    ),
    "copper-mountain": _NUMBERED_TRACES,
    "e5071c": replace(_NUMBERED_TRACES, makers=_KEYSIGHT, models="E50[67]"),
    "fieldfox": Dialect(
        makers=_KEYSIGHT,
        models="N99",
        mode={"INST:SEL": '"NA"'},
        define="CALC:PAR1:SEL",
        prepare=("CALC:PAR1:DEF S21", "INIT:CONT 0"),
        tidy=("FORM ASC,0", "SENS:AVER:COUN 1", "SOUR:POW:ALC MAN"),
        trigger="INIT",
        read="CALC:DATA:SDATA?",
        binary=False,
        trace="CALC:PAR1:DEF",
        suffix="",
        switches=("OUTP", "SOUR:ENAB"),
    ),
}


def dialect_of(named: str, maker: str, model: str) -> Dialect | None:
    """The instrument's own name chooses among its maker's dialects. None if it is not what was `named`."""
    given = DIALECTS[named]
    fitting = [each for each in DIALECTS.values() if re.search(each.makers, maker, re.IGNORECASE)]
    own = next((each for each in fitting if each.models and re.match(each.models, model)), None)
    if own and (own.makers == given.makers or own.trigger == given.trigger):
        return own
    return given if given in fitting else None
