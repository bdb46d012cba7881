"""Run a study from its trials to its tables and plots."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from sims.studies.trial import run_trial
from testbed.studies.executor import run_tasks
from testbed.studies.journal import open_journal
from testbed.studies.plots import write_plots
from testbed.studies.schedule import Schedule
from testbed.studies.statistics import Summary, summarise
from testbed.studies.study_file import Study
from testbed.studies.tables import write_tables


def run_study(
    study: Study,
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Summary]:
    """Run the trials that `folder` does not hold yet. `progress` is told how many estimates are made."""
    schedule = Schedule.of(study)
    with open_journal(folder, study, schedule.scenes) as journal:
        todo = schedule.trials(done=journal.outcomes)
        done = schedule.size - sum(len(points) for trial in todo for _, points in trial.readers)
        with closing(run_tasks(run_trial, todo, workers=workers, scheduler=scheduler)) as results:
            progress(done, schedule.size)
            for _, outcomes in results:
                journal.add(outcomes)
                progress(done := done + len(outcomes), schedule.size)
        summaries = [
            summarise([journal.outcomes[method.title, point, number] for number in range(count)])
            for method, count in schedule.counts.items()
            for point in study.points
        ]
        write_tables(folder, study.sweep.axis, summaries, [name for name, _ in schedule.scenes])
        write_plots(folder, study, summaries)
    return summaries
