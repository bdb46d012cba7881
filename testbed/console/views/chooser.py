"""A dialog in which one of a menu's options is chosen, and its blanks are filled."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Grid
from textual.events import DescendantFocus
from textual.widgets import Input, Label, OptionList

from testbed.console.palette import MUTED, plain
from testbed.console.state.desk import Desk
from testbed.console.state.menus import Menu
from testbed.console.views.dialog import Dialog
from testbed.console.widgets.number_field import NumberField
from testbed.console.widgets.picker import Picker

_HEX = "0123456789abcdefABCDEFxX "
_LONGEST_HEX = 20_000  # letters: those of the largest surface, with room to spare
_LONGEST_DIRECTION = 30
_WIDEST_LABEL = 44


class Chooser(Dialog):
    """`begin` starts a job. What was typed stays on the desk for the next time."""

    def __init__(
        self, desk: Desk, menu: Menu, begin: Callable[[Callable[[], None]], None], close: Callable[[], None]
    ) -> None:
        super().__init__(desk, menu, menu.title, "", [("enter", "Go", self._go), ("escape", "Close", close)])
        self._options, self._begin, self._chosen = menu.options, begin, 0
        self._list = Picker("options", "")

    def content(self) -> ComposeResult:
        yield self._list.remove_class("panel")
        with Grid(id="blanks"):
            for blank in (blank for option in self._options for blank in option.blanks):
                limits = (_LONGEST_HEX, _HEX) if blank.in_hex else (_LONGEST_DIRECTION,)
                field = NumberField(blank.name, "  ".join(filter(None, (blank.default, blank.hint))), *limits)
                field.value = self._desk.typed.get(blank.name, "")
                yield from (Label(blank.label), field)

    def on_mount(self) -> None:
        self.query_one(".panel").can_focus = False
        self._choose(0)
        self._list.focus()

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        self._choose(event.option_index)

    def on_descendant_focus(self, event: DescendantFocus) -> None:
        """A blank belongs to one option."""
        for index, option in enumerate(self._options):
            if any(blank.name == event.widget.id for blank in option.blanks):
                self._choose(index)

    def on_input_changed(self, event: Input.Changed) -> None:
        self._desk.typed[str(event.input.id)] = event.value.strip()

    def _choose(self, index: int) -> None:
        self._chosen, labels = index, []
        width = min(max(plain(option.label).cell_len for option in self._options), _WIDEST_LABEL)
        for option in self._options:
            (label := plain(option.label)).truncate(width, overflow="ellipsis", pad=True)
            labels.append(Text.assemble(label, "  ", (option.note, MUTED)))
        self._list.show(labels, index)

    def _go(self) -> None:
        self._begin(partial(self._options[self._chosen].take, self._desk.typed))
