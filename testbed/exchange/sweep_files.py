"""A folder of sweeps, one file for each pattern: Touchstone, or an analyser's CSV."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration.touchstone import parse_touchstone
from estimators.arrays import Real
from testbed.bench.pattern_texts import parse_pattern
from testbed.bench.patterns import MAX_ROWS, find_patterns, holds_patterns
from testbed.bench.surface import Surface
from testbed.errors import InputError, quoted
from testbed.events import Advanced, Observer, Step, ignore
from testbed.exchange.frequencies import Band, Cut, frequencies_of, nearest_point, swept
from testbed.exchange.responses import ROLES, find_responses
from testbed.files import Table, read_text
from testbed.files.data.choices import Choices
from testbed.files.data.fields import Column, Field, Note, Sheet, Variable, listed, shape_of
from testbed.files.data.names import role_of
from testbed.files.data.reading import BINARY_SUFFIXES, read_file

_TOUCHSTONE = re.compile(r"\.(s[1-4]p|ts)$", re.IGNORECASE)
_SUFFIX = re.compile(r"\.(s[1-4]p|ts|csv|tsv|txt|dat|prn)$", re.IGNORECASE)
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", *BINARY_SUFFIXES)
_MOST_TABLES = 20  # that are looked into for the patterns

Trace = tuple[Real, NDArray[Any]]  # frequencies, and complex responses or powers


def touchstone_files(folder: Path) -> list[Path]:
    """In natural order: 2 comes before 10."""
    files = _in_order(folder, _TOUCHSTONE)
    if not files:
        raise InputError(f"{folder}: no Touchstone files (.s1p to .s4p) in this folder; or name a file in it")
    return files


def has_touchstone(folder: Path) -> bool:
    return any(_TOUCHSTONE.search(path.name) for path in _visible(folder))


def tables_in(folder: Path) -> list[Path]:
    return [path for path in _visible(folder) if path.suffix.lower() in _TABLE_SUFFIXES]


def analyser_traces(
    folder: Path, surface: Surface, carrier_hz: float | None, choices: Choices, note: Note, observer: Observer
) -> dict[Path, Trace]:
    """The text files that hold one sweep each, in natural order. One that is named like them must be one."""
    files = [
        path for path in _in_order(folder, _SUFFIX) if not (choices.table and path.samefile(choices.table))
    ]
    own = replace(
        choices, names={role: name for role, name in choices.names.items() if role in (*ROLES, "frequency")}
    )
    traces: dict[Path, Trace] = {}
    errors: dict[Path, InputError] = {}
    if files:
        observer(Step("reading", len(files)))
    for path in files:
        said: list[str] = []
        try:
            trace = _read_trace(read_file(path, own.names.values())[0], surface, carrier_hz, own, said.append)
        except InputError as error:
            errors[path] = error
            continue
        finally:
            observer(Advanced())
        if trace:
            traces[path] = trace
            for text in said * (len(traces) == 1):
                note(text)
    families = [_family(path) for path in traces or errors]
    for path, cause in errors.items():
        if families.count(_family(path)) > (0 if traces else 2):
            raise cause
    return traces


def read_sweeps(
    files: Sequence[Path],
    carrier_hz: float | None,
    parameter: str | None,
    note: Note,
    traces: Mapping[Path, Trace] | None = None,
    observer: Observer = ignore,
) -> Cut:
    """Touchstone files are read here, and an analyser's are given as `traces`."""
    responses: list[Any] = []
    sweeps, axis = [], None
    if not traces:
        observer(Step("reading", len(files)))
    for path in files:
        hertz, values = traces[path] if traces else _read_touchstone(path, parameter, observer)
        point = nearest_point(hertz, carrier_hz, str(path), note if axis is None else lambda _: None)
        if axis is not None and not np.isclose(hertz[point], carrier_hz or 0, rtol=1e-6):
            raise InputError(f"{path}: it was swept at other frequencies than {files[0].name}")
        if responses and np.iscomplexobj(values) != np.iscomplexobj(responses[0]):
            raise InputError(f"{path}: of it and {files[0].name}, only one has a phase")
        carrier_hz, axis = float(hertz[point]), hertz if axis is None else axis
        responses.append(values[point])
        if hertz.shape == axis.shape and np.allclose(hertz, axis, rtol=1e-9):
            sweeps.append(values)
    if axis is not None and carrier_hz and len(sweeps) == len(files):
        return swept(Band(np.array(sweeps), axis - carrier_hz, True), carrier_hz)
    note("took the point at the carrier alone, since the files were swept differently")
    return Cut(np.array(responses), np.arange(len(files)), len(files), carrier_hz)


def paired_table(
    folder: Path, files: Sequence[Path], surface: Surface, choices: Choices, note: Note
) -> tuple[Sheet, Field, list[Path]]:
    """The table of patterns, which may be the files' names; its patterns; and the file of each."""
    in_table = choices.table or choices.names.keys() & {"patterns", "files"}
    if not in_table and (named := _patterns_in_names(folder, files, surface)):
        sheet, (patterns, paired) = Sheet(str(folder), [named[0]]), named
    else:
        beside = sorted(set(tables_in(folder)) - set(files))
        sheet, patterns = _pattern_table(folder, beside, surface, choices)
        paired = _listed_files(sheet, files, choices, note)
    if others := sorted(set(files) - set(paired)):
        note(f"left out {len(others)} sweeps that have no pattern, such as {others[0].name}")
    return sheet, patterns, paired


def _visible(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith(".") and path.is_file())


def _in_order(folder: Path, suffix: re.Pattern[str]) -> list[Path]:
    def natural(path: Path) -> list[str | int]:
        parts = re.split(r"([0-9]+)", path.stem.casefold())
        return [int(part) if place % 2 else part for place, part in enumerate(parts)]

    files = [path for path in _visible(folder) if suffix.search(path.name)]
    if len(files) > MAX_ROWS:
        raise InputError(f"{folder}: {len(files):,} sweeps, and the limit is {MAX_ROWS:,}")
    return sorted(files, key=natural)


def _family(path: Path) -> str:
    return re.sub(r"(0x)?[0-9a-f]{8,}|\d+", "#", path.name.casefold())


def _read_touchstone(path: Path, parameter: str | None, observer: Observer) -> Trace:
    wanted = parameter or ("S11" if path.suffix.lower() == ".s1p" else "S21")
    observer(Advanced())
    try:
        return parse_touchstone(read_text(path), str(path), wanted)
    except ValueError as error:
        raise InputError(str(error)) from None


def _read_trace(
    sheet: Sheet, surface: Surface, carrier_hz: float | None, choices: Choices, note: Note
) -> Trace | None:
    """None for a table of patterns, and for rows that are not a sweep."""
    if any(holds_patterns(each, surface) for each in sheet.fields if role_of(each.name) != "frequency"):
        return None
    field, responses = find_responses(sheet, choices, note, is_sweep=True)
    hertz = frequencies_of(sheet, field, responses.shape, carrier_hz, choices, note)
    if hertz is None or len(shape_of(field)) != 1:
        raise sheet.lacks("frequencies", "name them with --frequency")
    hertz, values = np.atleast_1d(hertz), np.asarray(responses)
    # With no span, the points are repeats.
    return (hertz, values) if np.ptp(hertz) else (hertz[:1], values.mean(keepdims=True))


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


def _pattern_table(
    folder: Path, beside: Sequence[Path], surface: Surface, choices: Choices
) -> tuple[Sheet, Field]:
    found, errors = [], []
    for path in [choices.table] if choices.table else beside[:_MOST_TABLES]:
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
    given = named[:1] if "files" in choices.names else []
    stems = [
        _SUFFIX.sub("", PureWindowsPath(text).name).casefold() for text in (named and named[0].texts) or ()
    ]
    # A column of names can also label the patterns, or number the files.
    if not by_stem.keys().isdisjoint(stems) or (stems and _SUFFIX.search((named[0].texts or [""])[0])):
        texts, kind = (
            named[0].texts or [],
            "Touchstone file" if _TOUCHSTONE.search(files[0].name) else "sweep",
        )
        for row, stem in enumerate(stems):
            if stem not in by_stem:
                raise named[0].error(f"the folder has no {kind} {quoted(texts[row])}", row)
        return [by_stem[stem] for stem in stems]

    numbered = _numbered(files)
    for field in given or sheet.fields:
        numbers = _whole_numbers(field)
        # Nothing short of the same numbers will do: rows from 1 beside files from 0 would pair one off.
        if numbers and sorted(numbers) == sorted(numbered) and 2 * len(numbers) > len(files):
            note(f"paired each row with the file whose name has its {listed([field])}")
            return [numbered[number] for number in numbers]
    if unpaired := given or [each for each in named if "file" in each.name.casefold()]:
        raise unpaired[0].error("it holds neither the names of the folder's sweeps, nor their numbers")
    note(f"paired the rows with the files in natural order, {files[0].name} to {files[-1].name}")
    return list(files)


def _numbered(files: Sequence[Path]) -> dict[int, Path]:
    """By the number that tells most of them apart: a frequency or a date may follow it in the name."""
    numbers = {path: re.findall(r"[0-9]+", path.stem)[::-1] for path in files}
    places = range(max(map(len, numbers.values())))
    found = ({int(each[at]): path for path, each in numbers.items() if at < len(each)} for at in places)
    return max(found, key=len, default={})


def _whole_numbers(field: Field) -> list[int]:
    if isinstance(field, Variable):
        cells = (
            [f"{value:g}" for value in np.asarray(field.numbers).tolist()] if field.numbers.ndim == 1 else []
        )
    else:
        cells = field.texts or []
    return list(map(int, cells)) if all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in cells) else []
