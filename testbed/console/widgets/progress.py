"""The stages of a run, each with its count and the time it has left."""

from __future__ import annotations

from rich.text import Text

from testbed.console.palette import BLUE, GREEN, INK, MUTED, plain
from testbed.console.state.timeline import Stage, Timeline
from testbed.console.widgets.glyphs import bar, duration
from testbed.console.widgets.panel import Drawing

_LOOKS = {"waiting": (" ", MUTED), "active": ("▶", BLUE), "over": ("✓", GREEN)}


class Progress(Drawing):
    BORDER_TITLE = "Progress"

    def depends_on(self, timeline: Timeline) -> object:
        return super().depends_on(timeline), timeline.step, timeline.advanced, timeline.summary

    def draw(self, timeline: Timeline, width: int, height: int) -> list[Text]:
        stages = timeline.stages()
        pace = timeline.seconds_per_probe() if timeline.step else None
        counts = [f"{each.done}/{each.total}" if each.total else f"{each.done or '-'}" for each in stages]
        count_width = max(7, *map(len, counts))
        lefts = [_seconds_left(stage, pace) for stage in stages]
        time_width = 2 + max(4, len(duration(max(lefts)))) if pace else 0
        lines = [_headline(timeline), Text()]
        for stage, count, left in zip(stages, counts, lefts, strict=True):
            mark, colour = _LOOKS[stage.state]
            short = stage.state == "over" and stage.total is not None and stage.done < stage.total
            lines.append(
                Text.assemble(
                    (f"{'■' if short else mark} ", colour),
                    (f"{stage.name:<13}", MUTED if stage.state == "waiting" else INK),
                    bar(
                        stage.done / stage.total if stage.total else 0,
                        width - 16 - count_width - time_width,
                        colour,
                    ),
                    f" {count:>{count_width}}",
                    (f"{duration(left) if left else '':>{time_width}}", MUTED),
                )
            )
        self.caption(f"{duration(sum(lefts))} left" if any(lefts) else "")
        return lines


def _seconds_left(stage: Stage, pace: float | None) -> float:
    return max((stage.total or 0) - stage.done, 0) * (pace or 0)


def _headline(timeline: Timeline) -> Text:
    header, step, shown = timeline.header, timeline.step, timeline.shown
    method = Text()
    if header and header.experiment == "sounding":
        null = ", null" * (header.plan.objective == "null")
        method = plain(f"  {header.plan.method}{null}, seed {header.plan.seed}", MUTED)
    if step:
        count = f" {timeline.advanced}/{step.total}" if timeline.advanced else ""
        return Text.assemble(plain(f"{step.name.capitalize()}{count}", f"bold {BLUE}"), method)
    if timeline.cursor is not None and shown:
        where = f"Probe {len(shown)} of {len(timeline.samples)}"
        return Text.assemble((where, "bold"), (f"  {timeline.stage_of(shown[-1])}", MUTED))
    if timeline.summary:
        return Text.assemble(plain(timeline.summary["status"].capitalize(), "bold"), method)
    return Text("Stopped" if header else "No run yet: s starts one", MUTED)
