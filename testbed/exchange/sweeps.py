"""A folder of Touchstone files, one for each pattern."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

from calibration.touchstone import parse_touchstone
from testbed.bench.pattern_texts import parse_pattern
from testbed.bench.patterns import MAX_ROWS, find_patterns
from testbed.bench.surface import Surface
from testbed.errors import InputError, quoted
from testbed.exchange.frequencies import Cut, nearest_point
from testbed.files import Table, read_text
from testbed.files.data.choices import Choices
from testbed.files.data.fields import Column, Field, Note, Sheet, Variable, listed
from testbed.files.data.names import role_of
from testbed.files.data.reading import BINARY_SUFFIXES, read_file

_SUFFIX = re.compile(r"\.(s[1-4]p|ts)$", re.IGNORECASE)
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", *BINARY_SUFFIXES[:3])


def touchstone_files(folder: Path) -> list[Path]:
    """In natural order: 2 comes before 10."""

    def natural(path: Path) -> list[str | int]:
        parts = re.split(r"([0-9]+)", path.stem.casefold())
        return [int(part) if place % 2 else part for place, part in enumerate(parts)]

    files = [path for path in _visible(folder) if _SUFFIX.search(path.name)]
    if not files:
        raise InputError(f"{folder}: no Touchstone files (.s1p to .s4p) in this folder; or name a file in it")
    if len(files) > MAX_ROWS:
        raise InputError(f"{folder}: {len(files):,} Touchstone files, and the limit is {MAX_ROWS:,}")
    return sorted(files, key=natural)


def read_sweeps(files: Sequence[Path], carrier_hz: float | None, parameter: str | None, note: Note) -> Cut:
    responses = []
    for path in files:
        wanted = parameter or ("S11" if path.suffix.lower() == ".s1p" else "S21")
        try:
            hertz, values = parse_touchstone(read_text(path), str(path), wanted)
        except ValueError as error:
            raise InputError(str(error)) from None
        point = nearest_point(hertz, carrier_hz, str(path), note if path is files[0] else lambda _: None)
        if path is not files[0] and not np.isclose(hertz[point], carrier_hz or 0, rtol=1e-6):
            raise InputError(f"{path}: it was swept at other frequencies than {files[0].name}")
        carrier_hz = float(hertz[point])
        responses.append(values[point])
    return Cut(np.array(responses), np.arange(len(files)), len(files), carrier_hz)


def pair_with_patterns(
    folder: Path, files: Sequence[Path], surface: Surface, choices: Choices, note: Note
) -> tuple[Field, list[Path]]:
    """The patterns, from the files' names or from a table, and the file that belongs to each."""
    if choices.table is None and (named := _patterns_in_names(folder, files, surface)):
        paired: tuple[Field, list[Path]] = named
    else:
        sheet, patterns = _pattern_table(folder, surface, choices)
        paired = patterns, _listed_files(sheet, files, choices, note)
    if others := sorted(set(files) - set(paired[1])):
        note(f"left out {len(others)} Touchstone files that have no pattern, such as {others[0].name}")
    return paired


def _visible(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith(".") and path.is_file())


def _patterns_in_names(
    folder: Path, files: Sequence[Path], surface: Surface
) -> tuple[Field, list[Path]] | None:
    found = {}
    for path in files:
        for word in re.findall(r"(?:0[xX])?[0-9a-fA-F]+", path.stem):
            try:
                # A short number is the file's own, even where it could be a small surface's hex.
                if len(word) >= 8 or (not word.isdigit() and len(word) >= 4):
                    parse_pattern(word, surface)
                    found[path] = word
            except InputError:
                continue
    if 2 * len(found) <= len(files):
        return None
    rows = [[word] for word in found.values()]
    table = Table(f"the file names in {folder}", ("pattern",), (), rows, range(1, len(rows) + 1), ",")
    return Column(table, "pattern", [0]), list(found)


def _pattern_table(folder: Path, surface: Surface, choices: Choices) -> tuple[Sheet, Field]:
    beside = [path for path in _visible(folder) if path.suffix.lower() in _TABLE_SUFFIXES]
    found, errors = [], []
    for path in [choices.table] if choices.table else beside[:20]:
        try:
            sheet = read_file(path, choices.names.values())[0]
            found.append((sheet, find_patterns(sheet, surface, choices)))
        except InputError as error:
            errors.append(error)
    if len(found) > 1:
        names = " and ".join(Path(sheet.source).name for sheet, _ in found)
        raise InputError(f"{folder}: {names} could each list the patterns; choose with --table")
    if found:
        return found[0]
    if choices.table:
        raise errors[0]
    raise InputError(
        f"{folder}: no patterns of {surface.size} elements in the files' names, or in a table beside them; "
        "give one with --table" + "".join(f". {error}" for error in errors[:2])
    )


def _listed_files(sheet: Sheet, files: Sequence[Path], choices: Choices, note: Note) -> list[Path]:
    """By a column of names; or by a column of the numbers in their names; or else in natural order."""
    by_stem = {path.stem.casefold(): path for path in files}
    columns: list[Field] = [each for each in sheet.fields if each.texts]
    named = [each for each in columns if role_of(each.name) == "files"]
    named += [each for each in columns if each.texts and _SUFFIX.search(each.texts[0])]
    if "files" in choices.names:
        named = [sheet.named(choices.names["files"])]
    if named and named[0].texts:
        stems = [_SUFFIX.sub("", PureWindowsPath(text).name).casefold() for text in named[0].texts]
        for row, stem in enumerate(stems):
            if stem not in by_stem:
                raise named[0].error(f"the folder has no Touchstone file {quoted(named[0].texts[row])}", row)
        return [by_stem[stem] for stem in stems]

    numbered = {int(each[-1]): path for path in files if (each := re.findall(r"[0-9]+", path.stem))}
    for field in sheet.fields:
        numbers = _whole_numbers(field)
        # Nothing short of the same numbers will do: rows from 1 beside files from 0 would pair one off.
        if numbers and sorted(numbers) == sorted(numbered) and 2 * len(numbers) > len(files):
            note(f"paired each row with the file whose name ends in its {listed([field])}")
            return [numbered[number] for number in numbers]
    note(f"paired the rows with the files in natural order, {files[0].name} to {files[-1].name}")
    return list(files)


def _whole_numbers(field: Field) -> list[int]:
    if isinstance(field, Variable):
        cells = [f"{value:g}" for value in field.numbers.tolist()] if field.numbers.ndim == 1 else []
    else:
        cells = field.texts or []
    return list(map(int, cells)) if all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in cells) else []
