"""The loop behind the page: an edit changes the text, which is then read and run.

All state belongs to the thread of the event loop. Other threads read and run one version of the
config each, and hand what they find to that loop, which drops it if the config has moved on.
"""

from __future__ import annotations

import asyncio
import contextlib
import functools
import os
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import pandas as pd

from jsvar.app import charts
from jsvar.app.document import Document
from jsvar.app.edits import Context, checked_call, edited
from jsvar.app.reading import Reading, controls, read
from jsvar.app.rewriting import rewritten
from jsvar.results import Result
from jsvar.runs.previews import Preview, Previews
from jsvar.support.errors import InputError, check_names
from jsvar.support.events import Event, Progress
from jsvar.support.jsonable import Section

RUNS_AT_ONCE = 8  # one that has been cancelled must first finish any fit or compiling
TICK_SECONDS, TICKS_A_LOOK = 0.25, 4  # between reports of progress; and between looks at the files
SEEN_SECONDS = 1.0  # on show, after which a rough answer may become the previous one
PAINT_SECONDS = 0.15  # for which a rough answer leaves the cores to the browser
_STAGES = {
    "fit": "Fitting the VAR",
    "chain": "Running the Markov chains",
    "tune": "Tuning the sampler",
    "compile": "Compiling",
    "search": "Searching",
    "rebuild": "Summing up the draws",
}


class Answer(NamedTuple):
    result: Result
    final: bool
    time: float  # on the loop's clock
    run: threading.Event  # which stops the run that it came from, and so stands for that

    def facts(self) -> Section:
        found = {key: self.result.summary[key] for key in ("draws", "ess", "complete")}
        return found | {"final": self.final}


class Workbench:
    def __init__(self, document: Document) -> None:
        self.document, self._loop = document, asyncio.get_running_loop()
        self.version, self._changed = 0, asyncio.Event()  # of all that `state` gives
        self._config: Section | None = None  # None while the text is no TOML
        self._controls: Section = {}
        self._reading, self._data = Reading(), None
        self._answer: Answer | None = None  # the latest that has draws
        self._previous: Answer | None = None  # the last of the config before
        self._left = 0.0  # when the config was changed from that of the answer
        self._answers = self._readings = 0  # so far, by which the page tells that it must redraw
        self._run, self._busy = threading.Event(), False
        self._doing = self._told = ""
        self._warnings: list[str] = []
        self._stamps, self._changed_on_disk = self._file_stamps(), False
        self._previews, self._runs = Previews(), ThreadPoolExecutor(RUNS_AT_ONCE, "jsvar-edit")
        self._drawing = ThreadPoolExecutor(1, "jsvar-chart")  # Matplotlib's settings are global
        self._follow_text()

    def close(self) -> None:
        self._run.set()
        self._announce()
        self._runs.shutdown()
        self._drawing.shutdown()

    # What the page sees.

    def state(self) -> Section:
        document, answer = self.document, self._answer
        return {
            "version": self.version,
            "name": str(document.path),
            "text": document.text,
            "saved": document.saved,
            "canUndo": document.can_undo,
            "canRedo": document.can_redo,
            "changedOnDisk": self._changed_on_disk,
            "isToml": self._config is not None,
            "controls": self._controls,
            "error": self._reading.error,
            "warnings": self._warnings,
            "busy": self._busy,
            "doing": self._doing,
            "stopped": self._run.is_set(),
            "answers": self._answers,
            "readings": self._readings,
            "current": answer is not None and answer.run is self._run,
            "identified": answer.result.shocks if answer else [],
            "fit": charts.fit_in_words(answer.result) if answer and answer.run is self._run else [],
            "hint": "" if document.can_undo or document.saved else document.hint,
            "dataCurrent": self._reading.data is not None,
        }

    async def after(self, version: int, seconds: float) -> None:
        """Wait for a later state, or so long."""
        if version == self.version:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), seconds)

    def _announce(self) -> None:
        self.version, self._told = self.version + 1, self._doing
        self._changed.set()
        self._changed = asyncio.Event()

    async def watch(self) -> None:
        """Pass on progress, and notice files that change."""
        while True:
            for _ in range(TICKS_A_LOOK):
                await asyncio.sleep(TICK_SECONDS)
                if self._doing != self._told:
                    self._announce()
            if (stamps := self._file_stamps()) != self._stamps:
                data_changed, self._stamps = stamps[1:] != self._stamps[1:], stamps
                self._changed_on_disk = self.document.changed_on_disk()
                if data_changed:
                    self._follow_text(afresh=True)
                self._announce()

    def _file_stamps(self) -> list[tuple[int, int] | None]:
        def stamp(path: os.PathLike[str]) -> tuple[int, int] | None:
            with contextlib.suppress(OSError, ValueError):
                return (found := os.stat(path)).st_mtime_ns, found.st_size
            return None

        path = self.document.path
        others = (path.parent / os.path.expanduser(name) for name in self.document.files)
        return [*map(stamp, [path, *others])]

    async def chart(self, asked: charts.Asked) -> Section:
        """With the number of the answer or reading that it shows, and that answer's `ess`."""
        answer, previous, shown = self._answer, self._previous, self._shown(asked)
        facts: dict[str, Any] = {"readings": self._readings}
        if asked.view != "data":
            facts = {"answers": self._answers, "answer": answer and answer.facts()}

        def make() -> Section:
            try:
                grid, layers, *_ = shown()
            except InputError as error:
                return facts | {"error": str(error)}
            if answer and previous and asked.view == "responses":
                layers = [*charts.behind(answer.result, previous.result, asked), *layers]
                facts["previous"] = previous.facts()
            return facts | {**grid, "layers": layers}

        return await self._loop.run_in_executor(self._drawing, make)

    async def download(self, asked: charts.Asked, kind: str) -> tuple[str, bytes]:
        """A file's name and content. The name tells a rough answer from the run's own."""
        state, shown, name = self.state(), self._shown(asked), asked.view
        if not state["dataCurrent" if asked.view == "data" else "current"]:
            raise InputError("This figure is not of the config as it stands, so it isn't given.")
        name += "-less-baseline" * bool(asked.scenario and asked.effect)
        if asked.view != "data" and self._answer and not self._answer.final:
            name += f"-rough-ess-{self._answer.facts()['ess']:.0f}"
        content = await self._loop.run_in_executor(self._drawing, lambda: shown().file(kind))
        return f"{name}.{kind}", content

    def _shown(self, asked: charts.Asked) -> Callable[[], charts.Shown]:
        check_names([asked.view], ["data", *charts.VIEWS], "view", "The page")
        if asked.view == "data" and self._data is not None:
            return functools.partial(charts.data, self._data)
        if asked.view != "data" and self._answer:
            return functools.partial(charts.VIEWS[asked.view], self._answer.result, asked)
        raise InputError("There is nothing to show yet.")

    # What the page does.

    def act(self, action: str, arguments: Section) -> str:
        """Gives a note on anything that it changed besides."""
        document, note = self.document, ""
        whole: dict[str, Callable[..., None]] = {
            "undo": document.undo,
            "redo": document.redo,
            "load": document.load,
            "save": document.save,
            "text": self._type,
            "stop": self._stop,
            "resume": lambda: self._follow_text(afresh=True),
        }
        if action in whole:
            checked_call(whole[action], arguments)
            self._changed_on_disk = document.changed_on_disk()  # which saving and loading end
        elif self._config is None:
            raise InputError("The config is not valid TOML. Correct it in Text, or undo.")
        else:
            config, note = edited(self._config, self._reading.context, action, arguments)
            document.change(rewritten(document.text, config))
        self._follow_text()
        self._announce()
        return note

    def _type(self, old: str, new: str) -> None:
        if self.document.text not in (old, new):
            raise InputError(
                "The config was changed in another window, so this text was not taken. Copy what "
                "you need, and press Escape."
            )
        self.document.change(new)

    def _stop(self) -> None:
        if self._busy:
            self._run.set()
            self._busy, self._doing = False, ""

    # Reading and running.

    def _follow_text(self, afresh: bool = False) -> None:
        """Cancel the run, and begin another, unless the text means what it did."""
        config, error = None, ""
        try:
            self.document.check_files(config := self.document.config())
        except InputError as refusal:
            error = str(refusal)
        if config is not None and repr(config) == repr(self._config) and not afresh:
            return
        if self._answer and self._answer.run is self._run:
            self._left = self._loop.time()
        self._run.set()
        self._run, self._config = threading.Event(), config
        self._warnings = self._answer.result.summary["warnings"] if self._answer else []
        self._busy, self._doing = not error, "" if error else "Reading the data"
        self._reading = Reading(self._reading.context, error=error)
        self._show_controls()
        if config is not None and not error:
            self._runs.submit(self._work, config, self._reading.context, self._run)

    def _take(self, reading: Reading) -> None:
        """Where it has no news, the page isn't disturbed before the next report of progress."""
        news = reading.error or reading.context != self._reading.context
        self._reading = reading._replace(model=None)
        if reading.data is not None and not _same(reading.data, self._data):
            self._data, self._readings, news = reading.data, self._readings + 1, True
        if news:
            self._show_controls()
            self._announce()

    def _show_controls(self) -> None:
        if self._config is not None:
            self._controls = controls(self._config, self._reading)

    def _take_preview(self, preview: Preview, run: threading.Event) -> None:
        self._warnings = preview.warnings
        if preview.result.summary["draws"]:
            if (last := self._answer) and last.run is not run and self._was_seen(last):
                self._previous = last
            self._answer = Answer(preview.result, preview.final, self._loop.time(), run)
            self._answers += 1

    def _was_seen(self, answer: Answer) -> bool:
        """Not if it was a rough one that clicks passed through, on their way to another sign."""
        return answer.final or not self._previous or self._left - answer.time > SEEN_SECONDS

    def _finish(self, error: str) -> None:
        self._busy, self._doing = False, ""
        self._reading = self._reading._replace(error=error)

    def _work(self, config: Section, context: Context, run: threading.Event) -> None:
        """In a thread of its own."""

        def hand_on(take: Callable[..., None], *found: object, announce: bool = True) -> None:
            def in_the_loop() -> None:
                if not run.is_set():
                    take(*found)
                    if announce:
                        self._announce()

            if not run.is_set():
                self._loop.call_soon_threadsafe(in_the_loop)

        def observe(event: Event) -> None:
            hand_on(setattr, self, "_doing", _in_words(event), announce=False)

        try:
            if run.is_set():
                return
            reading = read(config, self.document.path, context)
            hand_on(self._take, reading, announce=False)
            for preview in self._previews.of(reading.model, observe, run) if reading.model else ():
                hand_on(self._take_preview, preview, run)
                if not preview.final:
                    run.wait(PAINT_SECONDS)
            hand_on(self._finish, reading.error)
        except InputError as error:
            hand_on(self._finish, str(error))
        except Exception as error:  # the page must not wait for ever, nor lose the text
            traceback.print_exc()
            hand_on(self._finish, f"jsvar has failed on this model: {error!r}. See the terminal.")


def _same(new: pd.DataFrame, old: pd.DataFrame | None) -> bool:
    return old is not None and new.equals(old)


def _in_words(event: Event) -> str:
    if not isinstance(event, Progress):
        return _STAGES[event.name]
    total = "" if event.unit == "draws" else f" of {event.total:,}"  # a preview's would puzzle
    counts = f"{event.done:,}{total} {event.unit}"
    return ", ".join(filter(None, [counts, event.note]))
