"""The table that describes a home-made board's messages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from drivers.irs.lines import transport_of
from drivers.irs.template import Template, as_bytes
from testbed.files.documents import Milliseconds, Section

Text = Annotated[str, Field(max_length=4096)]
Wait = Annotated[Milliseconds, Field(ge=0, le=60_000)]
TileName = Annotated[Text, BeforeValidator(lambda name: str(name) if type(name) is int else name)]


class IrsTemplate(Section):
    message: Text
    acknowledgement: Text = ""
    identity_query: Text = ""
    identity_reply: Text = ""
    wait: Wait | None = None
    startup: Wait | None = None
    separator: Text | None = None
    bit_order: Literal["msb-first", "lsb-first", "reversed"] = "msb-first"
    bits_per_state: Annotated[int, Field(ge=1, le=32)] | None = None
    codes: tuple[Annotated[int, Field(ge=0, lt=2**32)], ...] | None = None
    tile_names: tuple[TileName, ...] | None = None

    def for_states(self, count: int) -> Template:
        if self.codes is not None and len(self.codes) != count:
            raise ValueError(f"codes: the surface has {count} states, so it needs {count} of them")
        return Template(
            as_bytes(self.message, "message"),
            self.codes or range(count),
            as_bytes(self.acknowledgement, "acknowledgement"),
            as_bytes(self.identity_query, "identity_query"),
            as_bytes(self.identity_reply, "identity_reply"),
            separator=None if self.separator is None else as_bytes(self.separator, "separator"),
            bit_order=self.bit_order,
            bits_per_state=self.bits_per_state,
        )

    def names_of(self, tiles: int) -> list[bytes]:
        return [as_bytes(name, "tile_names") for name in self.tile_names or map(str, range(1, tiles + 1))]

    def check(self, states: int, tiles: int, addresses: Sequence[str]) -> None:
        """`addresses` are those of the tiles that are not emulated."""
        try:
            template, names = self.for_states(states), self.names_of(tiles)
        except ValueError as error:
            raise ValueError(f"irs.template.{error}") from None
        if len(names) != tiles or (self.tile_names and not template.names_tile):
            raise ValueError(
                f"irs.template.tile_names: it needs {tiles} of them, and {{tile}} in the message"
            )
        told_apart = set(zip(addresses, names if template.names_tile else [b""] * tiles, strict=False))
        if len(told_apart) < len(addresses):
            raise ValueError(
                "irs.template.message: tiles that share an address need {tile}, to tell them apart"
            )
        for address in addresses:
            try:
                is_http = transport_of(address) == "http"
            except ValueError as error:
                raise ValueError(f"irs.address: {error}") from None
            if is_http != template.is_http:
                raise ValueError(
                    'irs.template.message: an http:// address and a message such as "GET /set?pattern={hex}" '
                    "go together"
                )
