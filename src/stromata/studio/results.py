"""The side of the page that shows the runs, and the loop that keeps it up to date."""

import asyncio
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
from nicegui import ui

from stromata.kernel.state import CELL_TYPE
from stromata.scenario.memory import memory_needed
from stromata.scenario.scenario import Scenario, model_of
from stromata.studio.charts import Charts
from stromata.studio.painter import Painter, Picture, View, day_text
from stromata.studio.player import Player
from stromata.studio.recording import Recording
from stromata.studio.stage import Stage
from stromata.studio.widgets import box, choice, download, download_button, icon_button, text
from stromata.studio.worker import message_of
from stromata.support.files import write_columns

CUTS = {"slice": "Slice", "cutaway": "Cut-away", "branches": "Whole"}
STRIDES_IN_DAYS = (1, 2, 5, 20)


class Results:
    def __init__(self, on_reset: Callable[[], None]) -> None:
        self._painter, self._drawing, self._player, self._view = Painter(), asyncio.Lock(), Player(), View()
        self._client, self._reset, self._faults = ui.context.client, on_reset, ""
        with box("main"):
            self._add_view_controls()
            self._failure, self._warning = text("", "banner failure"), text("", "banner warning")
            with box("results") as self._results:
                self._stage, self._charts = Stage(self._turn), Charts()
            self._add_time_controls()

    def add_downloads(self) -> None:
        self._downloads = [download_button("Metrics", self._metrics), download_button("Picture", self._picture)]

    def start(self, scenario: Scenario, *, play: bool) -> None:
        self._faults = ""
        self._player.restart(scenario, play=play)

    def start_again(self, scenario: Scenario) -> None:
        self._player.restart(scenario, play=False, any_size=bool(self._player.recording))

    def hold(self, faults: str) -> None:
        """Keep the last valid run until these keys are mended."""
        self._faults = faults
        self._player.pause()

    def close(self) -> None:
        self._player.close()

    def _add_view_controls(self) -> None:
        with box("bar"):
            text("Colour by", "help")
            self._field = choice({CELL_TYPE: "cell type"}, CELL_TYPE, "Colour by", self._changer("field"))
            self._cut = ui.toggle(CUTS, value="slice", on_change=lambda event: self._changer("cut")(event.value))
            self._cut.props("dense no-caps unelevated").visible = False
            self._close_up = self._tick_box("Close-up", "close_up")
            self._tick_box("Colour-blind", "colour_blind")
            self._status = text("", "status")
            self._pin = ui.button("", icon="push_pin", on_click=self._player.pin).props("outline dense no-caps")

    def _add_time_controls(self) -> None:
        player = self._player
        with box("bar time"):
            self._play = ui.button(on_click=lambda: player.pause() if player.playing else player.play())
            self._play.props("unelevated no-caps").classes("play")
            icon_button("skip_next", "Step", player.step)
            icon_button("replay", "Reset", self._reset)
            self._timeline = ui.slider(min=0, max=1, value=0).props("dense aria-label=Day")
            self._timeline.on("update:model-value", lambda event: player.go_to(float(event.args)), throttle=0.05)
            self._clock = text("", "clock")
            self._stride = choice({1: ""}, 1, "Speed", lambda steps: setattr(player, "stride", steps or 1))

    def _tick_box(self, label: str, name: str) -> ui.checkbox:
        return ui.checkbox(label, on_change=lambda event: self._changer(name)(event.value)).props("dense")

    def _changer(self, name: str) -> Callable[[Any], None]:
        def change(value: Any) -> None:
            self._view = attrs.evolve(self._view, **{name: value})
            self._player.changed.set()

        return change

    def _turn(self, right: float, down: float) -> None:
        self._view = self._view.turned(right, down)
        self._player.changed.set()

    @property
    def _runs(self) -> list[Recording]:
        player = self._player
        return [run for run in (player.pinned, player.recording) if run and player.recording]

    async def _draw(self, function: Callable[..., Any], *arguments: Any) -> Any:
        async with self._drawing:
            return await asyncio.to_thread(function, *arguments)

    async def keep_showing(self) -> None:
        """A frame is sent only once the browser has taken the last, so that a slow line never falls behind."""
        player, taken, drawn = self._player, asyncio.create_task(asyncio.sleep(0)), None
        pictures: list[Picture] = []
        while await player.changed.wait():
            player.changed.clear()
            player.shown.set()
            runs, day, failure = self._runs, player.day, ""
            try:
                if drawn != (wanted := (runs, day, self._view)):
                    pictures, drawn = await self._draw(self._painter.pictures, *wanted), wanted
                await taken
                self._stage.show(runs, pictures)
                self._charts.show(runs, day, pictures[-1].type_colours if runs else {})
                if runs:
                    self._show_controls(runs[-1], day)
            except Exception as error:
                failure, drawn = f"This cannot be drawn: {message_of(error)}", None
            self._show_state(failure)
            taken = asyncio.create_task(self._round_trip())

    async def _round_trip(self) -> None:
        with suppress(TimeoutError):
            await self._client.run_javascript("0", timeout=5)

    def _show_controls(self, run: Recording, day: float) -> None:
        per_day, reached = run.scenario.run.steps_per_day, self._player.days[-1]
        last = reached if run.finished else run.scenario.run.days
        fields = {name: name.replace("_", " ") for name in (CELL_TYPE, *run.ranges)}
        if fields != self._field.options:
            self._field.set_options(fields, value=self._view.field if self._view.field in fields else CELL_TYPE)
        strides = {1: "a step a frame"} | {
            days * per_day: f"{days} days a frame" if days > 1 else "a day a frame" for days in STRIDES_IN_DAYS
        }
        if (strides, self._player.stride) != (self._stride.options, self._stride.value):
            self._stride.set_options(strides, value=self._player.stride if self._player.stride in strides else 1)
        self._timeline.max, self._timeline.value = last or 1, day
        self._timeline.props.update({"step": self._player.stride / per_day, "inner-max": reached})
        self._clock.text = f"day {day_text(day)} of {day_text(last)}"
        self._cut.visible = run.lattice.dimensions == 3
        self._close_up.visible = not self._cut.visible or self._view.cut == "slice"

    def _show_state(self, drawing_failure: str) -> None:
        player, warnings = self._player, list(self._player.warnings)
        if self._faults:
            warnings.append(f"Mend {self._faults}, where the form is red. Until then, this is the last valid run.")
        if player.held:
            model = model_of(player.held)
            size = f"{model.geometry.site_count() / 1e6:.3g} million sites and {memory_needed(model) / 1e9:.2g} GB"
            warnings.append(f"This run takes about {size} of memory. Press Play to start it.")
        run, ending = player.recording, ""
        if run and run.stop_reason and player.day >= run.last_day:
            ending = f"Ended on day {day_text(run.last_day)}: {run.stop_reason}"
        self._failure.text, self._warning.text = player.failure or drawing_failure, "\n".join(warnings)
        self._status.text = player.busy or ending
        self._results.classes(replace="results outdated" if player.starting or self._faults else "results")
        self._play.text, self._play.icon = ("Pause", "pause") if player.playing else ("Play", "play_arrow")
        self._play.enabled = bool(player.recording or player.held or player.busy)
        self._pin.text = "Unpin" if player.pinned else "Pin to compare"
        self._pin.enabled = bool(player.pinned or player.recording)
        for button in self._downloads:
            button.enabled = bool(player.recording)

    def _metrics(self) -> None:
        if run := self._player.recording:
            with tempfile.TemporaryDirectory() as folder:
                write_columns(path := Path(folder, "metrics.csv"), run.metrics)
                download(path.read_bytes(), run.scenario, "-metrics.csv")

    async def _picture(self) -> None:
        if runs := self._runs:
            day = self._player.day
            picture = await self._draw(self._painter.figure, runs, day, self._view)
            download(picture, runs[-1].scenario, f"-day-{day_text(day)}.png")
