"""The tables and plots that a sitting leaves in the campaign's folder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from testbed.campaign.points import Campaign
from testbed.campaign.prediction import prediction_for
from testbed.campaign.readings import Readings
from testbed.campaign.table import PLOT, POLAR, READINGS
from testbed.events import Observer, Step
from testbed.files.outputs import drafted, write_csv
from testbed.results.summary import Summary


@dataclass(frozen=True)
class Written:
    plot: Path | None = None
    polar: Path | None = None
    readings: Path | None = None
    peaks: list[Summary] = field(default_factory=list)


def write_results(
    campaign: Campaign, rows: Sequence[Summary], summaries: Sequence[Summary | None], observer: Observer
) -> Written:
    """From the points that have a result so far."""
    if not any(summary and (summary.get("readings") or summary["verdict"]) for summary in summaries):
        return Written()
    observer(Step("plotting"))
    from testbed.campaign import beam_plot
    from testbed.campaign.plot import is_emulated, write_plot

    plot, polar, table = (campaign.folder / name for name in (PLOT, POLAR, READINGS))
    if not campaign.held:
        write_plot(campaign, rows, plot)
        return Written(plot)
    readings = Readings(campaign, summaries, prediction_for(campaign))
    with drafted(table) as draft:
        write_csv(draft, readings.rows())
    beam_plot.write_flat(readings, plot, is_emulated(rows))
    if has_polar := beam_plot.has_polar(readings):
        beam_plot.write_polar(readings, polar, is_emulated(rows))
    return Written(plot, polar if has_polar else None, table, readings.peaks())
