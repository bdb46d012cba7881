"""Which pattern each row was measured under: its own, or the one with its number in a codebook."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from testbed.bench.patterns import find_patterns, first_occurrences, holds_patterns, pattern_counts
from testbed.bench.surface import Surface
from testbed.errors import InputError, fold, quoted
from testbed.exchange.selection import values_of
from testbed.files.data.choices import Choices
from testbed.files.data.fields import Field, Note, Sheet, listed, shape_of
from testbed.files.data.names import names_pattern_numbers, role_of
from testbed.files.data.reading import read_file

_KEYS = ("id", "n", "no", "number", "index", "idx", "name", "label")


@dataclass(frozen=True, eq=False)
class Listing:
    """`field` holds `count` patterns. `entries` gives each row the first of them that is like its own.

    `numbers` is the column by which the rows were joined to a codebook.
    """

    field: Field
    count: int
    entries: NDArray[np.intp]
    numbers: Field | None = None


def row_by_row(field: Field, surface: Surface, count: int, choices: Choices) -> Listing:
    return Listing(field, count, first_occurrences(field, surface, count, choices.transposed))


def find_listing(
    sheet: Sheet, responses: Field, shape: tuple[int, ...], surface: Surface, choices: Choices, note: Note
) -> Listing:
    """For responses of this `shape`. The codebook is in `choices.table`, or among the same variables."""
    book = read_file(choices.table, choices.names.values())[0] if choices.table else sheet
    vectors = [each for each in sheet.fields if each is not responses and _runs_along(each, shape)]
    named = [
        each for each in vectors if names_pattern_numbers(each.name) and not holds_patterns(each, surface)
    ]
    if "number" in choices.names:
        named = [sheet.named(choices.names["number"])]
        if not _runs_along(named[0], shape):
            raise named[0].error(f"its shape is {shape_of(named[0])}, and that of the responses is {shape}")
    if book is sheet and not any(holds_patterns(each, surface) for each in sheet.fields):
        _ask_for_codebook(sheet, named, choices)
    field = find_patterns(book, surface, choices, besides=responses if book is sheet else None)
    counts = pattern_counts(field, surface, choices.transposed)
    own = next((count for count in counts if count in shape), None)
    if book is sheet and "number" not in choices.names:
        named = [each for each in named if shape_of(each) != (own,)]  # beside its own pattern, a label
    if counts and not named and own is None:
        named = [each for each in vectors if role_of(each.name) is None and _could_number(each, counts[0])]
    if len(named) > 1:
        raise InputError(
            f"{sheet.source}: {listed(named)} could each number the patterns; choose with --number"
        )
    if not named or not counts:
        listing = row_by_row(field, surface, own or (shape[0] if shape else 1), choices)
        if book is not sheet:
            note(f"paired the rows with the patterns of {book.source} in order. Otherwise: --number")
        return listing
    first = first_occurrences(field, surface, counts[0], choices.transposed)
    return Listing(field, counts[0], first[_joined(named[0], book, counts[0], choices, note)], named[0])


def _runs_along(field: Field, shape: tuple[int, ...]) -> bool:
    return len(shape_of(field)) == 1 and shape_of(field)[0] in shape


def _ask_for_codebook(sheet: Sheet, named: Sequence[Field], choices: Choices) -> None:
    numbers = [each for each in named if _could_number(each, 10**6)]
    if numbers and "patterns" not in choices.names:
        raise InputError(
            f"{sheet.source}: it has no patterns of this surface, though {listed(numbers)} may number them; "
            "give the codebook with --table"
        )


def _could_number(field: Field, count: int) -> bool:
    values = values_of(field)
    whole = values.dtype.kind in "iuf" and bool(np.all((values == np.round(values)) & (values >= 0)))
    return whole and values.max() <= count and len(np.unique(values)) > 3


def _joined(numbers: Field, book: Sheet, count: int, choices: Choices, note: Note) -> NDArray[np.intp]:
    """By the codebook's own column of numbers or names, if it has one; or else by place."""
    values = values_of(numbers)
    keys = [each for each in book.fields if each is not numbers and shape_of(each) == (count,)]
    alike = [each for each in keys if fold(each.name) == fold(numbers.name)]
    alike += [each for each in keys if names_pattern_numbers(each.name) or fold(each.name) in _KEYS]
    for key in alike * (choices.first_number is None):
        known = values_of(key)
        places = {value: place for place, value in enumerate(known.tolist())}
        if len(places) == count and not places.keys().isdisjoint(values[:1000].tolist()):
            note(f"joined {listed([numbers])} to {listed([key])} of {book.source}")
            return _checked(
                np.array([places.get(each, -1) for each in values.tolist()]), numbers, values, book
            )
    if values.dtype.kind not in "biuf":
        raise numbers.error(f"it holds no numbers, and no column of {book.source} has its names")
    first = int(not (values == 0).any()) if choices.first_number is None else choices.first_number
    sure = choices.first_number is not None or first == 0 or (values == count).any()
    doubt = "" if sure else ". Otherwise: --first-number"
    note(f"took {listed([numbers])} to number the {count:,} patterns of {book.source} from {first}{doubt}")
    entries = values.astype(np.float64) - first
    return _checked(np.where(np.isin(entries, np.arange(count)), entries, -1), numbers, values, book)


def _checked(
    entries: NDArray[np.generic], numbers: Field, values: NDArray[np.generic], book: Sheet
) -> NDArray[np.intp]:
    places = entries.astype(np.intp)
    if places.min() < 0:
        row = int(places.argmin())
        shown = values[row] if isinstance(values[row], str) else f"{values[row]:g}"
        raise numbers.error(f"{book.source} has no pattern {quoted(shown)}", row)
    return places
