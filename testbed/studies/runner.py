"""Run a study from its trials to its tables and plots, each of which is of one version of the code."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from sims.studies.trial import run_trial
from testbed.studies.executor import run_tasks
from testbed.studies.journal import Outcomes, open_journal, read_journal
from testbed.studies.plots import write_plots
from testbed.studies.schedule import Schedule
from testbed.studies.statistics import Summary, summarise
from testbed.studies.study_file import Study
from testbed.studies.tables import write_tables

_ALL_EARLIER = (
    "These trials were made by an earlier version of the estimators. "
    "--recompute runs them with this one, and keeps both"
)


def run_study(
    study: Study,
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    recompute: bool = False,
    note: Callable[[str], None] = lambda text: None,
) -> list[Summary]:
    """Run the trials that `folder` does not hold yet. `progress` is told how many estimates are made.

    If an earlier version of the code made all of them, they are used as they are, unless `recompute`.
    Otherwise its trials get tables and plots in a folder of their own. `note` is told of both.
    """
    schedule = Schedule.of(study)
    with open_journal(folder, study, schedule.scenes) as journal:
        if not recompute and (whole := _whole_earlier(schedule, journal.outcomes, journal.earlier)):
            note(_ALL_EARLIER)
            return _publish(folder, schedule, whole, earlier=True)
        for code, outcomes in journal.earlier.items():
            if held := schedule.held(outcomes):
                _publish(_aside(folder, code), schedule, outcomes, earlier=True)
                note(_set_aside(held, _aside(folder, code)))
        todo, done = schedule.trials(done=journal.outcomes), schedule.held(journal.outcomes)
        with closing(run_tasks(run_trial, todo, workers=workers, scheduler=scheduler)) as results:
            progress(done, schedule.size)
            for _, computed in results:
                journal.add(computed)
                progress(done := done + len(computed), schedule.size)
        return _publish(folder, schedule, journal.outcomes, earlier=False)


def plan_study(
    study: Study, folder: Path, *, recompute: bool = False, note: Callable[[str], None] = lambda text: None
) -> list[dict[str, Any]]:
    """What `run_study` would compute, as a row for each method and point. Nothing is written."""
    schedule = Schedule.of(study)
    done, earlier = read_journal(folder, study, schedule.scenes)
    if not recompute and (whole := _whole_earlier(schedule, done, earlier)):
        note(_ALL_EARLIER)
        done, earlier = whole, {}
    for code, outcomes in earlier.items():
        if held := schedule.held(outcomes):
            note(_set_aside(held, _aside(folder, code)))
    return [
        {
            "method": method.title,
            study.axis: point,
            "channel_uses": schedule.most_uses(method, point),
            "trials": schedule.counts[method],
            "to_compute": sum(
                (method.title, point, each) not in done for each in range(schedule.counts[method])
            ),
        }
        for method, points in schedule.curves.items()
        for point in points
    ]


def _whole_earlier(schedule: Schedule, present: Outcomes, earlier: dict[str, Outcomes]) -> Outcomes | None:
    """The latest earlier version's trials that are all that the study asks for, unless ours are too."""
    whole = [each for each in (*earlier.values(), present) if schedule.held(each) == schedule.size]
    return whole[-1] if whole and whole[-1] is not present else None


def _aside(folder: Path, code: str) -> Path:
    return folder / f"earlier-{code[:8]}"


def _set_aside(count: int, folder: Path) -> str:
    return (
        f"{count:,} estimates of an earlier version of the estimators are not mixed with this one's. "
        f"Their tables and plots go to {folder}"
    )


def _publish(folder: Path, schedule: Schedule, outcomes: Outcomes, earlier: bool) -> list[Summary]:
    study, summaries = schedule.study, []
    for method, points in schedule.curves.items():
        for point in points:
            places = ((method.title, point, number) for number in range(schedule.counts[method]))
            if found := [outcomes[place] for place in places if place in outcomes]:
                summaries.append(summarise(found))
    if earlier:
        study = study.model_copy(update={"title": f"{study.title} (by an earlier version)".strip()})
    folder.mkdir(exist_ok=True)
    write_tables(folder, study.axis, summaries, [name for name, _ in schedule.scenes])
    write_plots(folder, study, summaries)
    return summaries
