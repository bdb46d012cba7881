"""Which control line of which board drives each element of a surface."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from drivers.roles import Integers

ORDERS = ("rows", "columns", "serpentine")
MIRRORS = {"none": (), "horizontal": (0,), "vertical": (1,), "both": (0, 1)}
CONTROLS = ("element", "row", "column")


def wiring(
    shape: tuple[int, int],
    *,
    tiles: tuple[int, int] = (1, 1),
    order: str | Sequence[int] = "rows",
    mirror: str = "none",
    control: str = "element",
) -> Integers:
    """The control line of each element, counted across the boards in turn, `(ny * nz,)`.

    Element `(iy, iz)` has index `iy * nz + iz`. Seen from the front, `iy` runs from the left and `iz` from
    the top. `shape` and `tiles` are both (across, down), and boards are counted in reading order.

    `order`, `mirror` and `control` describe one board. Lines start at its top left, and run along "rows",
    down "columns", or along rows that turn back at each end ("serpentine"). A sequence gives the line of
    each element in reading order, or of each row or column under such control. `mirror` flips the result.
    """
    _check_choice("mirror", mirror, tuple(MIRRORS))
    _check_choice("control", control, CONTROLS)
    if len(shape) != 2 or len(tiles) != 2 or min(*shape, *tiles) < 1:
        raise ValueError(f"shape {shape} and tiles {tiles} must each be two counts from 1: across and down")
    if shape[0] % tiles[0] or shape[1] % tiles[1]:
        raise ValueError(
            f"{shape[0]}×{shape[1]} elements do not split into {tiles[0]}×{tiles[1]} like boards"
        )

    across, down = shape[0] // tiles[0], shape[1] // tiles[1]
    lines = _number_lines(1 if control == "row" else across, 1 if control == "column" else down, order)
    board = np.flip(np.broadcast_to(lines, (across, down)), MIRRORS[mirror])
    first_lines = lines.size * _number_lines(*tiles, "rows")
    return (first_lines[:, None, :, None] + board[None, :, None, :]).ravel()


def _number_lines(across: int, down: int, order: str | Sequence[int]) -> Integers:
    """Line numbers as `(across, down)`."""
    numbers = np.arange(across * down, dtype=np.int64)
    if not isinstance(order, str):
        if sorted(order) != numbers.tolist():
            raise ValueError(f"order must list each of a board's lines, 0 to {numbers[-1]}, exactly once")
        return np.array(order, dtype=np.int64).reshape(down, across).T
    _check_choice("order", order, ORDERS)
    if order == "columns":
        return numbers.reshape(across, down)
    rows = numbers.reshape(down, across)
    if order == "serpentine":
        rows[1::2] = rows[1::2, ::-1]
    return rows.T


def _check_choice(field: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{field} must be one of {', '.join(choices)}, not {value!r}")
