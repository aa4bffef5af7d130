"""The side of the page that shows the runs, and the loop that keeps it up to date."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress

from nicegui import ui

from stromata.scenario.memory import memory_needed
from stromata.scenario.scenario import Scenario, model_of
from stromata.studio.messages import message_of
from stromata.studio.showing.charts import Charts
from stromata.studio.showing.downloads import metrics_file, movie_days, movie_file, picture_file
from stromata.studio.showing.looking import Looking
from stromata.studio.showing.painter import Painter, Picture, day_text
from stromata.studio.showing.player import Player
from stromata.studio.showing.recording import Recording
from stromata.studio.showing.replicates import Replicator, all_warnings, band_caption
from stromata.studio.showing.shots import Shot
from stromata.studio.showing.stage import Card, Stage
from stromata.studio.showing.view_bar import ViewBar
from stromata.studio.widgets import box, choice, download, download_button, icon_button, text

STRIDES_IN_DAYS = (1, 2, 5, 20)
REPLICATES = {0: "no replicates"} | {count: f"{count} replicates" for count in (5, 10, 20, 50)}


class MovieStopped(Exception):
    pass


class Results:
    def __init__(self, on_reset: Callable[[], None], go_to_key: Callable[[str], None]) -> None:
        self._painter, self._player, self._looking = Painter(), Player(), Looking()
        self._client, self._reset, self._changed = ui.context.client, on_reset, self._player.changed.set
        self._replicator = Replicator(self._changed)
        self._pictures: list[Picture] = []
        self._faults: list[str] = []
        self._download_failure = ""
        self._is_filming = self._stop_filming = False
        with box("main"):
            with box("bar view"):
                self._view_bar = ViewBar(self._looking, self._changed)
                self._pin = ui.button("", icon="push_pin", on_click=self._player.pin).props("outline dense no-caps")
                self._pin.classes("pin")
            self._failure, self._warning = text("", "banner failure"), text("", "banner warning")
            with box("banner mend") as self._mend:
                self._to_mend = text("")
                ui.button("Show me", on_click=lambda: go_to_key(next(iter(self._faults), ""))).props(
                    "flat dense no-caps"
                )
            self._mend.visible = False
            with box("shown"):
                with box("results") as self._results:
                    self._stage = Stage(self._act)
                    self._add_curves()
                self._status, self._waiting = text("", "status").props("role=status"), text("", "waiting")
            self._add_time_controls()

    def add_downloads(self) -> None:
        makers = {"Metrics": self._metrics, "Picture": self._picture, "Movie": self._movie}
        self._downloads = {name: download_button(name, make) for name, make in makers.items()}
        self._downloads["Movie"].props("aria-label=Movie title='The days played so far. Press again to stop.'")

    def start(self, scenario: Scenario, *, play: bool) -> None:
        """Without `play`, it is another scenario."""
        self._faults, self._download_failure = [], ""
        if not play:
            self._looking.start_afresh()
            self._charts.forget_choices()
            if not self._player.pinned:  # The next scenario may be a hundred times as large.
                self._count.value = 0
        self._player.restart(scenario, play=play)
        self._replicate()

    def start_again(self, scenario: Scenario) -> None:
        self._player.restart(scenario, play=False, any_size=bool(self._player.recording))
        self._replicate()

    def hold(self, faults: list[str]) -> None:
        """Keep the last valid run until these keys are mended."""
        self._faults = faults
        self._player.pause()

    def close(self) -> None:
        self._stop_filming = True
        self._player.close()
        self._replicator.close()

    def _add_curves(self) -> None:
        with box("curves"):
            with box("readings"):
                self._card, self._charts = Card(self._unpick), Charts()
            with box("replicates"):
                self._count = choice(REPLICATES, 0, "Replicates", lambda _: self._changed())
                self._caption = text("", "help")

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

    def _act(self, shot: Shot, gesture: str, numbers: Sequence[float]) -> None:
        self._looking.act(shot, gesture, numbers)
        self._changed()

    def _unpick(self) -> None:
        self._looking.pick = None
        self._changed()

    def _replicate(self, drawn: Sequence[Recording] = ()) -> None:
        """Replicates wait until a change has shown its first frame."""
        self._replicator.follow([] if self._player.starting else list(dict.fromkeys(drawn)), self._count.value or 0)

    @property
    def _runs(self) -> list[Recording]:
        player = self._player
        return [run for run in (player.pinned, player.recording) if run and player.recording]

    @property
    def _shots(self) -> list[Shot]:
        return [picture.shot for picture in self._pictures]

    async def keep_showing(self) -> None:
        """A frame is sent only once the browser has taken the last, so that a slow line never falls behind."""
        player, taken, drawn = self._player, asyncio.create_task(asyncio.sleep(0)), None
        while await player.changed.wait():
            player.changed.clear()
            player.shown.set()
            runs, day, failure = self._runs, player.day, ""
            self._looking.keep_to(runs)
            try:
                if drawn != (wanted := (runs, day, self._looking.view)):
                    self._pictures, drawn = await asyncio.to_thread(self._painter.pictures, *wanted), wanted
                await taken
                self._looking.pick_if_aimed(self._shots, wanted[2], day)
                self._show_runs(runs, day)
            except Exception as error:
                failure, drawn = f"This cannot be drawn: {message_of(error)}", None
            self._show_state(failure)
            taken = asyncio.create_task(self._round_trip())

    async def _round_trip(self) -> None:
        with suppress(TimeoutError):
            await self._client.run_javascript("0", timeout=5)

    def _show_runs(self, runs: Sequence[Recording], day: float) -> None:
        shots = self._shots
        picked = self._looking.facts(shots, day)
        self._stage.show(self._pictures, picked)
        self._card.show(picked[1] if picked else None, bool(picked and picked[0] < len(runs) - 1))
        self._replicate(runs if runs == self._runs else ())
        self._charts.show(runs, day, shots[-1].colouring.colours if runs else {})
        if runs:
            self._view_bar.show(shots)
            self._show_time(runs[-1], day)

    def _show_time(self, run: Recording, day: float) -> None:
        per_day, reached = run.scenario.run.steps_per_day, self._player.days[-1]
        last = reached if run.finished else run.scenario.run.days
        strides = {1: "a step a frame"} | {
            days * per_day: f"{days} days a frame" if days > 1 else "a day a frame" for days in STRIDES_IN_DAYS
        }
        if (strides, self._player.stride) != (self._stride.options, self._stride.value):
            self._stride.set_options(strides, value=self._player.stride if self._player.stride in strides else 1)
        self._timeline.max, self._timeline.value = last or 1, day
        self._timeline.props.update({"step": self._player.stride / per_day, "inner-max": reached})
        self._clock.text = f"day {day_text(day)} of {day_text(last)}"

    def _show_state(self, drawing_failure: str) -> None:
        player = self._player
        warnings = all_warnings([] if player.starting else self._runs, player.warnings, player.pinned_warnings)
        keys, self._mend.visible = ", ".join(key or "the scenario" for key in self._faults), bool(self._faults)
        self._to_mend.text = f"Mend {keys}, where the form is red. Until then, this is the last valid run."
        if player.held:
            model = model_of(player.held).with_lineage()
            size = f"{model.geometry.site_count() / 1e6:.3g} million sites and {memory_needed(model) / 1e9:.2g} GB"
            warnings.append(f"This run takes about {size} of memory. Press Play to start it.")
        run, ending = player.recording, ""
        if run and run.stop_reason and player.day >= run.last_day:
            ending = f"Ended on day {day_text(run.last_day)}: {run.stop_reason}"
        self._failure.text = player.failure or drawing_failure or self._download_failure
        self._warning.text, self._waiting.text = "\n".join(warnings), player.busy
        self._status.text = "Setting up…" if player.starting else ending
        self._status.classes(replace="status unseen" if player.starting else "status")
        self._caption.text = band_caption(self._runs, self._count.value or 0)
        self._results.classes(replace="results outdated" if player.starting or self._faults else "results")
        self._play.text, self._play.icon = ("Pause", "pause") if player.playing else ("Play", "play_arrow")
        self._play.enabled = bool(player.recording or player.held or player.starting)
        self._pin.text = "Unpin" if player.pinned else "Pin to compare"
        self._pin.enabled = bool(player.pinned or player.recording)
        for name, button in self._downloads.items():
            button.enabled = bool(player.recording) and (name != "Movie" or len(player.days) > 1 or self._is_filming)

    async def _metrics(self) -> None:
        if runs := self._runs:
            await self._offer(lambda: metrics_file(runs), runs[-1].scenario, "-metrics.csv")

    async def _picture(self) -> None:
        if shots := self._shots:
            day = max(picture.day for picture in self._pictures)
            await self._offer(lambda: picture_file(shots, day), shots[-1].run.scenario, f"-day-{day_text(day)}.png")

    async def _movie(self) -> None:
        self._stop_filming = self._is_filming
        if self._is_filming or not (shots := self._shots):
            return
        button, days, loop = self._downloads["Movie"], movie_days(self._player.days), asyncio.get_running_loop()

        def done(frames: int) -> None:
            if self._stop_filming:
                raise MovieStopped
            loop.call_soon_threadsafe(button.set_text, f"{frames / len(days):.0%}")

        self._is_filming, button.text, button.icon = True, "0%", "stop_circle"
        await self._offer(lambda: movie_file(shots, days, done), shots[-1].run.scenario, ".mp4")
        self._is_filming, button.text, button.icon = False, "Movie", "download"

    async def _offer(self, make: Callable[[], bytes], scenario: Scenario, ending: str) -> None:
        try:
            self._download_failure = ""
            download(await asyncio.to_thread(make), scenario.name, ending)
        except MovieStopped:
            pass
        except Exception as error:
            self._download_failure = f"This cannot be downloaded: {message_of(error)}"
        self._changed()
