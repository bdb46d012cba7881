"""The console: its keys, its pages, and the frame that keeps them in step with the desk."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import ClassVar

from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.events import Event, Key, MouseUp
from textual.widgets import ContentSwitcher, Footer

from testbed.console.pacing import FRAME_S, Pacer
from testbed.console.palette import THEME, plain
from testbed.console.state.archive import Recording, open_recording
from testbed.console.state.desk import Desk
from testbed.console.state.menus import Menu, measure_menu, steer_menu
from testbed.console.state.tasks import Fault, Steered
from testbed.console.state.timeline import Timeline
from testbed.console.views.bench import BenchPage
from testbed.console.views.campaign import CampaignPage
from testbed.console.views.captures import CapturesPage
from testbed.console.views.chooser import Chooser
from testbed.console.views.dialog import Answer, Dialog, steered_body
from testbed.console.views.keys import key_table
from testbed.console.views.page import SAFETY_KEYS, Page
from testbed.console.views.replay import ReplayPage
from testbed.console.views.run import RunPage
from testbed.console.widgets.top_bar import PAGES, TopBar
from testbed.console.work.messages import Question


class Console(App[None]):
    CSS_PATH = "console.tcss"
    TITLE = "irs-testbed"
    ENABLE_COMMAND_PALETTE = False  # its search box would swallow the key that turns RF off
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (136, "-wide")]  # noqa: RUF012
    VERTICAL_BREAKPOINTS = [(0, "-short"), (36, "-tall")]  # noqa: RUF012
    BINDINGS: ClassVar[list[BindingType]] = [
        *SAFETY_KEYS,
        Binding("ctrl+c", "quit(130)", show=False, priority=True),
        Binding("s", "start", "Start", priority=True),
        Binding("n", "null", "Null", priority=True),
        Binding("m", "measure", "Measure", priority=True),
        Binding("t", "steer", "Steer", priority=True),
        Binding("r", "resume", "Resume", priority=True),
        Binding("p", "pause", "Pause", priority=True),
        Binding("p", "proceed", "Continue", priority=True),
        Binding("a", "abort", "Abort", priority=True),
        Binding("d", "doctor", "Doctor", priority=True),
        Binding("c", "calibrate", "Calibrate", priority=True),
        Binding("enter", "open_last", "Replay"),
        Binding("question_mark", "keys", "Keys", priority=True),
        *(Binding(str(n), f"page('{page}')", show=False) for n, page in enumerate(PAGES, 1)),
    ]

    def __init__(self, desk: Desk, recording: Recording | None = None) -> None:
        super().__init__(ansi_color="NO_COLOR" in os.environ)  # or Textual would paint in greys
        self.desk, self._first = desk, recording
        self.animation_level = "none"
        self._pages = ContentSwitcher(initial=PAGES[0])
        self._captures, self._replay = CapturesPage(desk), ReplayPage(desk)
        self._offered: object = None
        self._asked_for: Menu | str | None = None
        self._exit_code: int | None = None
        self._pacer = Pacer()
        self._touched = False
        self.register_theme(THEME)
        self.theme = "ansi-dark" if self.no_color else THEME.name

    @property
    def page(self) -> Page:
        return self._pages.get_child_by_id(str(self._pages.current), Page)

    def compose(self) -> ComposeResult:
        yield TopBar(self.desk)
        with self._pages:
            yield from (BenchPage(self.desk), RunPage(self.desk), self._captures, self._replay)
            yield CampaignPage(self.desk)
        yield Footer()

    def on_mount(self) -> None:
        self.action_page("campaign" if self.desk.sweep else "bench")
        if self._first and self._first.timeline.path:
            self._captures.folders.append(self._first.timeline.path.parent)
            self._show_recording(self._first)
        self.set_interval(FRAME_S, self._tick)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool | None:
        """Which keys apply just now. The footer shows those."""
        desk, page = self.desk, self._pages.current
        if action in ("rf_off", "quit", "page", "focus_next", "focus_previous"):
            return True
        idle = desk.task is None and self._exit_code is None
        going = desk.task is not None and not desk.stopping and desk.task.name != "turning off"
        applies = {
            "start": idle and (page in ("bench", "run") or (page == "campaign" and desk.sweep is not None)),
            "null": idle and page == "bench",
            "measure": idle and page == "bench",
            "steer": idle and page in ("bench", "run", "replay"),
            "resume": idle and self._resumable() is not None,
            "pause": going
            and not desk.paused
            and desk.task is not None
            and desk.task.name not in ("doctor", "steering"),
            "proceed": going and desk.paused,
            "abort": going,
            "doctor": idle and page in ("bench", "run"),
            "calibrate": idle and page == "bench",
            "open_last": idle and page == "run" and desk.live.path is not None,
        }
        return not isinstance(self.screen, Dialog) and applies.get(action, True)

    def action_page(self, name: str) -> None:
        if name == "replay" and self._replay.recording is None:
            name = "captures"
        self._pages.current = name
        self.screen_stack[0].query_one(Footer).set_class(name in ("bench", "replay"), "-crowded")
        self.page.enter()
        self.action_redraw()

    def action_rf_off(self) -> None:
        self.desk.turn_off()
        self.action_redraw()

    async def action_quit(self, code: int = 0) -> None:
        """The screen stays until RF is off and the capture is closed. A second press does not wait here."""
        if self.desk.task is None or self._exit_code is not None:
            self.exit(return_code=code)
        else:
            self._exit_code = code
            self.desk.abort()
            self.action_redraw()

    def action_start(self) -> None:
        if self._pages.current == "campaign":
            self._begin(self.desk.start_campaign)
        else:
            self._begin(self.desk.start_run)

    def action_null(self) -> None:
        self._begin(partial(self.desk.start_run, null=True))

    def action_measure(self) -> None:
        self._asked_for = measure_menu(self.desk)
        self.action_redraw()

    def action_steer(self) -> None:
        timeline = self._timeline()
        designs = timeline and timeline.summary and timeline.summary["verdict"]
        self._asked_for = steer_menu(self.desk, timeline.path if timeline and designs else None)
        self.action_redraw()

    def action_resume(self) -> None:
        if (timeline := self._resumable()) and timeline.path and timeline.header:
            self._begin(partial(self.desk.resume, timeline.path, timeline.header))

    def action_pause(self) -> None:
        self.desk.pause(True)
        self.action_redraw()

    def action_proceed(self) -> None:
        self.desk.pause(False)
        self.action_redraw()

    def action_abort(self) -> None:
        self.desk.abort()
        self.action_redraw()

    def action_doctor(self) -> None:
        self._begin(self.desk.examine)

    def action_calibrate(self) -> None:
        self._begin(self.desk.calibrate)

    def action_open_last(self) -> None:
        if self.desk.live.path:
            self.post_message(Page.Chosen(self.desk.live.path))

    def action_keys(self) -> None:
        self._asked_for = "keys"
        self.action_redraw()

    async def on_event(self, event: Event) -> None:
        self._touched |= isinstance(event, Key | MouseUp)
        await super().on_event(event)

    def on_page_chosen(self, event: Page.Chosen) -> None:
        self.page.in_background(partial(open_recording, event.path), self._show_recording)

    def action_redraw(self) -> None:
        self._pacer.drew()
        self._keep_dialog()
        for screen in self.screen_stack:
            for bar in screen.query(TopBar):
                bar.show(str(self._pages.current))
        self.page.redraw()
        desk = self.desk
        if (
            state := (self._pages.current, desk.task, desk.paused, desk.stopping, desk.sweep)
        ) != self._offered:
            self._offered = state
            self.refresh_bindings()

    def _tick(self) -> None:
        if not self.is_running:  # the pages are being taken down
            return
        desk = self.desk
        before = desk.rf.state(desk.bench), desk.task, desk.question
        desk.poll()
        if self._exit_code is not None and desk.task is None:
            self.exit(return_code=self._exit_code)
            return
        urgent = self._touched or before != (desk.rf.state(desk.bench), desk.task, desk.question)
        self._touched = False
        if urgent or self._pacer.is_due(desk.task is not None):
            self.action_redraw()

    def _timeline(self) -> Timeline | None:
        """The run that the page shows."""
        if self._pages.current == "replay" and self._replay.recording:
            return self._replay.recording.timeline
        return self.desk.live if self._pages.current == "run" else None

    def _resumable(self) -> Timeline | None:
        timeline = self._timeline()
        if not (timeline and timeline.path and timeline.header and timeline.header.is_resumable):
            return None
        return None if timeline.summary and timeline.summary["status"] == "complete" else timeline

    def _begin(self, start: Callable[[], None]) -> None:
        """Start a job, and go to where it shows."""
        try:
            if self.desk.task is None:
                start()
                self._asked_for = None
        except (ValueError, OSError) as error:
            self.page.tell(error, bad=True)
        pages = {"run": "run", "campaign": "campaign", "doctor": "bench", "calibration": "bench"}
        if self.desk.task and (page := pages.get(self.desk.task.name)):
            self.action_page(page)

    def _show_recording(self, recording: Recording) -> None:
        self._replay.open(recording)
        self.action_page("replay")

    def _keep_dialog(self) -> None:
        """Open or close the dialog, so that it is of what most needs the operator."""
        subject = self.desk.question or self.desk.fault or self.desk.steered or self._asked_for
        if isinstance(self.screen, Dialog):
            if self.screen.subject is subject:
                return
            self.pop_screen()
        if subject:
            self.push_screen(self._dialog(subject))

    def _dialog(self, subject: object) -> Dialog:
        desk = self.desk
        if isinstance(subject, Question):
            self.bell()
            answers: list[Answer] = [("y", "Done, go on", desk.answer), ("a", "Abort", desk.abort)]
            return Dialog(desk, subject, "At the bench", plain(f"{subject.text}."), answers)
        if isinstance(subject, Fault):
            self.bell()
            answers = [
                ("r", subject.way, partial(self._begin, subject.proceed)),
                ("d", "Doctor", self.action_doctor),
                ("escape", "Close", partial(setattr, desk, "fault", None)),
            ]
            return Dialog(desk, subject, subject.title, plain(subject.text), answers)
        if isinstance(subject, Steered):
            body = steered_body(subject, self.size.height, self.no_color)
            answers = [("escape", "Close", partial(setattr, desk, "steered", None))]
            return Dialog(desk, subject, "The surface is set", body, answers)
        close = partial(setattr, self, "_asked_for", None)
        if isinstance(subject, Menu):
            return Chooser(desk, subject, self._begin, close)
        return Dialog(desk, subject, "Keys", key_table(), [("escape", "Close", close)])
