"""A study's folder. Each run's result is kept as it arrives, so the same command goes on after any stop."""

import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import tomli_w

from stromata.runs.folder import (
    CONCLUSION,
    FAILURES,
    NUMBERED,
    RESULTS,
    SCENARIO,
    STUDY,
    begin,
    claimed,
    write_scenario,
)
from stromata.runs.manifest import FORMAT, MANIFEST, Manifest, read_manifest, version_changes, versions
from stromata.runs.simulation import seeded
from stromata.runs.study import Study
from stromata.scenario.descriptions import toml_value
from stromata.scenario.keys import parameters_of, plain_value
from stromata.scenario.loading import load_scenario
from stromata.scenario.memory import memory_needed
from stromata.scenario.scenario import NOTES, Scenario, model_of
from stromata.scenario.toml_files import flat
from stromata.studies.summaries import END_DAY, Columns, labelled, stacked
from stromata.studies.workers.jobs import Job, PackedScenario, Result, checksum, unpack_metrics
from stromata.studies.workers.pool import Pool, open_pool
from stromata.support.arrays import Array
from stromata.support.errors import InputError
from stromata.support.files import (
    DamagedFile,
    read_arrays,
    write_arrays,
    write_bytes,
    write_columns,
    write_json,
    write_rows,
    write_text,
)
from stromata.support.machine import machine_memory
from stromata.support.progress import log, task

MOST_RUNS = 100_000
# The keys of a study file that may change when it goes on.
EXTENTS = ("description", "replicates", "most_runs", "forecast_days", "metrics")


@attrs.frozen(kw_only=True)
class Execution:
    """Where and how a study runs. None of it changes a result."""

    workers: int | None = None
    scheduler: str | None = None
    force: bool = False


def check_run_count(runs: int) -> None:
    if not 1 <= runs <= MOST_RUNS:
        raise InputError(f"this needs {runs:,} runs; a study takes 1 to {MOST_RUNS:,}")


def with_recorded_seed(scenario: Scenario, folder: Path, execution: Execution) -> Scenario:
    """Give an unseeded scenario the seed that this folder was begun with, or else a new one."""
    if scenario.run.seed is None and (folder / MANIFEST).exists() and not execution.force:
        recorded = read_manifest(folder).get("scenario", {}).get("run", {}).get("seed")
        scenario = load_scenario(scenario, {} if recorded is None else {"run.seed": recorded})
    return seeded(scenario)


class StudyFolder:
    def __init__(self, folder: Path, pool: Pool | None = None, advance: Callable[[], None] = lambda: None) -> None:
        self.folder, self._pool, self._advance = folder, pool, advance
        self.failures: dict[int, str] = {}

    def _path(self, number: int) -> Path:
        return self.folder / RESULTS / f"{number:06d}.npz"

    def has(self, number: int) -> bool:
        return self._path(number).exists()

    def result(self, number: int) -> Result:
        return read_arrays(self._path(number), machine_memory())

    def store(self, number: int, result: Result) -> None:
        write_arrays(self._path(number), result)

    def saved(self) -> Iterator[int]:
        """Yield the numbers of the runs that have a result."""
        numbers = sorted(int(path.stem) for path in (self.folder / RESULTS).glob(NUMBERED))
        return filter(self._is_done, numbers)

    def discard_unless(self, number: int, is_wanted: Callable[[Result], bool]) -> bool:
        """Remove a saved result that was made for something else, and return whether there was one."""
        if unwanted := self._is_done(number) and not is_wanted(self.result(number)):
            self._path(number).unlink()
        return unwanted

    def _is_done(self, number: int) -> bool:
        try:
            return self.has(number) and bool(self.result(number))
        except DamagedFile as error:
            log.warning(f"{error}; running it again")
            self._path(number).unlink()
            return False

    def complete(self, jobs: Iterable[Job]) -> None:
        """Do those of the jobs that have no result yet. A failed one is noted in `failures`."""

        def missing() -> Iterator[Job]:
            for job in jobs:
                if self._is_done(job.number):
                    self._advance()
                else:
                    yield job

        assert self._pool is not None
        for job, outcome in self._pool.outcomes(missing()):
            if isinstance(outcome, str):
                self.failures[job.number] = outcome
            else:
                self.store(job.number, outcome)
            self._advance()

    def conclude(self, tables: dict[str, dict[str, Array]], summary: str) -> Study:
        for name, columns in tables.items():
            write_columns(self.folder / f"{name}.csv", columns)
        write_text(self.folder / CONCLUSION, summary + "\n")
        return Study(self.folder, tables, self.failures, summary)

    def endings(self, labels: Mapping[int, Mapping[str, object]]) -> dict[str, Columns]:
        """Return the table "endings" for the runs of these numbers, if a rule ended any of them."""
        rows = []
        for number in filter(self.has, labels):
            result = self.result(number)
            ending = {
                END_DAY: unpack_metrics(result)["day"][-1:],
                "stop_reason": np.array([str(result.get("stop_reason", ""))]),
            }
            rows.append(labelled(labels[number], ending))
        return {"endings": stacked(rows)} if any(row["stop_reason"][0] for row in rows) else {}

    def write_failures(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        if self.failures:
            write_rows(self.folder / FAILURES, [*header, "error"], rows)
        else:
            (self.folder / FAILURES).unlink(missing_ok=True)


@contextmanager
def open_study(
    folder: Path,
    kind: str,
    scenarios: Sequence[Scenario],
    execution: Execution,
    runs: int,
    definition: Mapping[str, Any],
    extent: Mapping[str, Any],
    packed: PackedScenario | None = None,
    data: Mapping[str, bytes] | None = None,
) -> Iterator[StudyFolder]:
    """Begin a folder, or go on with one that holds the same study.

    `definition` is what, beside the scenario, decides the results. `extent` may differ from call to call.
    """
    manifest: Manifest = {"format_version": FORMAT, "kind": kind, **versions(scenarios), "study": definition, **extent}
    inputs = {**(packed.inputs if packed else {}), **(data or {})}
    if packed:
        manifest |= {"name": packed.name, "scenario": packed.table, "inputs": sorted(inputs)}
        manifest["inputs_checksum"] = checksum(inputs)
    manifest = json.loads(json.dumps(manifest))
    check_run_count(runs)
    needed = max(memory_needed(model_of(each)) for each in scenarios)
    going_on = (folder / MANIFEST).exists() and not execution.force
    with (
        open_pool(execution.workers, execution.scheduler, needed) as pool,
        claimed(folder, force=execution.force or going_on),
    ):
        if going_on:
            earlier = read_manifest(folder)
            _refuse_if_different(folder, earlier, manifest, _defaults(scenarios[0]))
            for change in version_changes(earlier, scenarios):
                log.warning(f"{change}, so the runs already done may differ from new ones")
            write_json(folder / MANIFEST, earlier | dict(extent))
            for name in [name for name in inputs if not (folder / name).exists()]:
                write_bytes(folder / name, inputs[name])
            write_scenario(folder, manifest)
        else:
            begin(folder, manifest, inputs)
        if packed and kind != "ensemble":
            write_text(folder / STUDY, study_text(manifest))
        kept, counter = len(list((folder / RESULTS).glob(NUMBERED))), itertools.count(1)
        planned = f"At most {runs:,} runs" if kind == "calibrate" else f"{runs:,} runs"
        log.info(f"{planned}, of which {min(kept, runs):,} are done." if kept else f"{planned}.")
        try:
            with task("Runs", runs) as done:
                yield StudyFolder(folder, pool, lambda: done(next(counter)))
        except (KeyboardInterrupt, OSError) as error:
            error.add_note("The finished runs are kept. The same command goes on.")
            raise


def study_text(manifest: Manifest) -> str:
    """Return a study file that repeats the study from the folder's own scenario and inputs."""
    table = {"scenario": SCENARIO, **{key: manifest[key] for key in EXTENTS if key in manifest}, **manifest["study"]}
    if "vary" not in table:
        return tomli_w.dumps(table)
    # The order of the keys lays out the design, and tomli_w would move the ranges to the end.
    vary = "".join(f"{toml_value(key)} = {toml_value(values)}\n" for key, values in table.pop("vary").items())
    return f"{tomli_w.dumps(table)}\n[vary]\n{vary}"


def _defaults(scenario: Scenario) -> dict[str, Any]:
    tables = {"run": scenario.run, **scenario.components}
    return {
        f"scenario.{table}.{name}": plain_value(key.default)
        for table, instance in tables.items()
        for name, key in parameters_of(type(instance)).items()
    }


def _refuse_if_different(folder: Path, earlier: Manifest, wanted: Manifest, defaults: Mapping[str, Any]) -> None:
    """A key that an earlier release did not have was in effect at its default."""
    earlier, wanted = ({**each, "[vary]": list(each.get("study", {}).get("vary", ()))} for each in (earlier, wanted))
    for part in ("kind", "scenario", "study", "[vary]", "inputs_checksum"):
        then, now = flat({part: earlier.get(part)}), flat({part: wanted.get(part)})
        for key in sorted(then.keys() | now.keys()):
            if then.get(key, defaults.get(key)) != now.get(key) and not key.removeprefix("scenario.").startswith(NOTES):
                shown = (
                    f"{key.removeprefix('scenario.')} was {str(then.get(key))[:80]} and is now {str(now.get(key))[:80]}"
                )
                cause = "an input file has changed" if part == "inputs_checksum" else shown
                raise InputError(f"{folder} holds other work ({cause}); use another --out, or --force to replace it")
