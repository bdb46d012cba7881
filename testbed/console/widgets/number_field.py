"""A setting that is typed as a number."""

from __future__ import annotations

from textual.widgets import Input

_CHARACTERS = "0123456789.,-"


class NumberField(Input):
    """It takes few letters or none, so the keys that turn RF off or quit work while it has the focus."""

    def __init__(self, name: str, placeholder: str, length: int = 10, characters: str = _CHARACTERS) -> None:
        super().__init__(
            placeholder=placeholder, restrict=f"[{characters}]*", max_length=length, id=name, compact=True
        )
        self.cursor_blink, self._characters = False, characters

    def check_consume_key(self, key: str, character: str | None) -> bool:
        return character is not None and character in self._characters
