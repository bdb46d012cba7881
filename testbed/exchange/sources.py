"""A file or a folder as patterns and the response to each."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Complex
from testbed.bench.pattern_texts import parse_pattern
from testbed.bench.patterns import MAX_STATES_IN_ALL, find_patterns, holds_patterns, read_patterns
from testbed.bench.surface import Surface, SurfaceOptions, describe_surface
from testbed.errors import InputError
from testbed.events import Observer
from testbed.exchange import repeats, sweep_files
from testbed.exchange.codebooks import Listing, find_listing, row_by_row
from testbed.exchange.frames import Frames, read_frames
from testbed.exchange.frequencies import Cut, cut_at_carrier
from testbed.exchange.responses import ROLES, check_responses, find_responses
from testbed.exchange.selection import ALL, select
from testbed.files.data.choices import Choices
from testbed.files.data.fields import Field, Note, Sheet, Variable, shape_of
from testbed.files.data.names import role_of
from testbed.files.data.reading import read_file

MOST_UNAVERAGED = 10_000  # rows: up to here repeats stay apart, since they show drift

_MOST_FILES = 20  # that are looked into for frames and their codebook


@dataclass(frozen=True, eq=False)
class Measured:
    """`reflections` holds each different pattern, and `patterns` gives each of the `frames` one of them."""

    surface: Surface
    reflections: Complex
    patterns: NDArray[np.intp]
    frames: Frames
    carrier_hz: float | None
    is_hex: bool


@dataclass(frozen=True, eq=False)
class Reader:
    """What is inferred goes to `note`, and what may spoil the estimate to `warn`."""

    options: SurfaceOptions
    choices: Choices
    note: Note
    warn: Note
    observer: Observer

    @property
    def outline(self) -> Surface:
        """The patterns' form does not depend on the carrier, which only the responses can settle."""
        return describe_surface(self.options, self.options.carrier or 1e9, lambda _: None)

    def sheet(self, sheet: Sheet) -> Measured:
        choices, note, outline = self.choices, self.note, self.outline
        if "files" in choices.names:
            raise InputError(f"{sheet.source}: --files is for a folder of sweeps")
        try:
            field, responses = find_responses(sheet, choices, note)
        except InputError:
            if not choices.table and not any(role_of(each.name) in ROLES for each in sheet.fields):
                find_patterns(sheet, outline, choices)  # if they are missing too, that matters more
            raise
        listing = find_listing(sheet, field, responses.shape, outline, choices, note)
        sheet, responses, kept = select(sheet, responses, len(listing.entries), choices.where, note)
        entries = np.where(kept, listing.entries, -1)
        cut = cut_at_carrier(sheet, field, responses, self.options.carrier, choices, note, entries)
        return self._measured(sheet, field, replace(listing, entries=entries), cut)

    def folder(self, folder: Path) -> Measured:
        """Of sweeps and a table of their patterns; or of one file of frames and their codebook."""
        choices, note, outline, carrier = self.choices, self.note, self.outline, self.options.carrier
        traces = None
        if sweep_files.has_touchstone(folder):
            if given := [f"--{role}" for role in choices.names if role in (*ROLES, "frequency")]:
                raise InputError(f"{folder}: Touchstone files have no names for {given[0]}; use --parameter")
            files = sweep_files.touchstone_files(folder)
        else:
            traces = sweep_files.analyser_traces(folder, outline, carrier, choices, note, self.observer)
            if len(files := list(traces)) < 2:
                return self._frames_and_codebook(folder)
        sheet, patterns, files = sweep_files.paired_table(folder, files, outline, choices, note)
        listing = row_by_row(patterns, outline, len(files), choices)
        kept = select(sheet, listing.entries, len(files), choices.where, note)[2]
        cut = sweep_files.read_sweeps(files, carrier, choices.parameter, note, traces, self.observer)
        field = Variable(str(folder), "the sweeps", cut.responses)
        return self._measured(
            sheet, field, replace(listing, entries=np.where(kept, listing.entries, -1)), cut
        )

    def _frames_and_codebook(self, folder: Path) -> Measured:
        table, outline = self.choices.table, self.outline
        frames: list[Sheet] = []
        books: list[Path] = []
        errors: list[InputError] = []
        for path in sweep_files.tables_in(folder)[:_MOST_FILES]:
            try:
                sheet = read_file(path, self.choices.names.values())[0]
                with suppress(InputError):
                    books += [path] * holds_patterns(find_patterns(sheet, outline, self.choices), outline)
                find_responses(sheet, self.choices, lambda _: None)
                frames += [sheet] * (not (table and path.samefile(table)))
            except InputError as error:
                errors += [error] * (path not in books)
        if not frames:
            causes = "".join(f". {error}" for error in errors[:2])
            raise InputError(
                f"{folder}: no Touchstone files, analyser's sweeps or tables of responses{causes}"
            )
        books = [path for path in books if str(path) != frames[0].source]
        if len(frames) > 1:
            names = ", ".join(Path(each.source).name for each in frames[:4])
            raise InputError(
                f"{folder}: {names} each hold responses. Import one of them, with its codebook as --table"
            )
        if len(books) > 1 and not table:
            names = " and ".join(path.name for path in books[:4])
            raise InputError(f"{folder}: {names} could each be the codebook; choose with --table")
        self.note(f"took the responses from {Path(frames[0].source).name}")
        choices = replace(self.choices, table=table or next(iter(books), None))
        return replace(self, choices=choices).sheet(frames[0])

    def _measured(self, sheet: Sheet, field: Field, listing: Listing, cut: Cut) -> Measured:
        choices, note = self.choices, self.note
        surface = describe_surface(self.options, cut.carrier_hz, note)
        entries = listing.entries[cut.rows]
        rows, (used, numbers) = cut.rows[entries >= 0], np.unique(entries[entries >= 0], return_inverse=True)
        reflections = read_patterns(listing.field, surface, choices, note, listing.count, used)
        merged = [sheet.named(name) for name, value in choices.where.items() if value == ALL]
        frames = read_frames(cut, entries, field, bool(merged), note, self.observer)

        averages = listing.numbers is not None or len(rows) > min(
            MOST_UNAVERAGED, MAX_STATES_IN_ALL // surface.size
        )
        values = frames.powers if frames.responses is None else frames.responses
        usable = np.isfinite(values) & np.isfinite(frames.powers)
        if averages and 0 < (lost := np.count_nonzero(~usable)) < len(rows) / 2:
            self.warn(
                f"left out {lost:,} frames that hold NaN or infinity, the first in row {rows[~usable][0] + 1}"
            )
            rows, numbers, frames, values = rows[usable], numbers[usable], frames[usable], values[usable]
        check_responses(values, field, rows.tolist())
        reflections, patterns = _renumbered(reflections, numbers)

        taken = [field, listing.field, listing.numbers]
        names = {each.name for each in [*taken, *merged] if each} | set(choices.names.values())
        columns = [each for each in sheet.fields if each.name not in names and shape_of(each) == (cut.total,)]
        if averages and repeats.phases_are_noise(frames, patterns):
            self.warn("repeats agree in level and not in phase, so the phases are noise: fitted the powers")
            frames = replace(frames, responses=None)
        repeats.check_repeats(sheet, columns, rows, patterns, frames, self.warn)
        if averages and len(reflections) < len(rows):
            note(f"averaged the {len(rows):,} frames into one row for each of {len(reflections):,} patterns")
            frames, patterns = repeats.averaged(frames, patterns), np.arange(len(reflections))
        texts = listing.field.texts
        is_hex = texts is not None and parse_pattern(texts[used[0]], surface)[1]
        return Measured(surface, reflections, patterns, frames, cut.carrier_hz, is_hex)


def _renumbered(reflections: Complex, numbers: NDArray[np.intp]) -> tuple[Complex, NDArray[np.intp]]:
    """The different patterns in the order in which they were first measured, and each row's among them."""
    seen: dict[int, int] = {}
    places: dict[bytes, int] = {}
    for number in dict.fromkeys(numbers.tolist()):
        seen[number] = places.setdefault(reflections[number].tobytes(), len(places))
    lookup = np.zeros(len(reflections), np.intp)
    lookup[list(seen)] = list(seen.values())
    patterns = lookup[numbers]
    return reflections[numbers[np.unique(patterns, return_index=True)[1]]], patterns
