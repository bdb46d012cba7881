"""A setting that is typed as a number."""

from __future__ import annotations

from textual.widgets import Input

_CHARACTERS = "0123456789.,-"


class NumberField(Input):
    """It takes no letters, so the keys that turn RF off or quit work while it has the focus."""

    def __init__(self, name: str, placeholder: str) -> None:
        super().__init__(
            placeholder=placeholder, restrict=f"[{_CHARACTERS}]*", max_length=10, id=name, compact=True
        )
        self.cursor_blink = False

    def check_consume_key(self, key: str, character: str | None) -> bool:
        return character is not None and character in _CHARACTERS
