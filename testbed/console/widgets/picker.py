"""A list in which one entry is chosen."""

from __future__ import annotations

from collections.abc import Sequence

from rich.text import Text
from textual.widgets import OptionList


class Picker(OptionList):
    """The choice has a mark of its own, since the cursor may rest on an entry that was refused."""

    def __init__(self, name: str, title: str) -> None:
        super().__init__(id=name, classes="panel")
        self.border_title = title
        self._shown: object = None
        self._chosen: int | None = None

    def show(self, labels: Sequence[Text], chosen: int) -> None:
        if (labels, chosen) == self._shown:
            return
        cursor = self.highlighted if chosen == self._chosen else chosen
        self._shown, self._chosen = (labels, chosen), chosen
        prompts = [Text.assemble("▶ " if n == chosen else "  ", label) for n, label in enumerate(labels)]
        with self.prevent(OptionList.OptionHighlighted):
            self.set_options(prompts)
            self.highlighted = cursor
