"""Run a job: a dated folder for every run, and one stable path to the latest good result."""

import contextlib
import dataclasses
import datetime
import json
import os
import shutil
import time
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, cast

import pandas as pd
import pyarrow.parquet as pq

from ebbstock.columns.source import Source
from ebbstock.columns.stored import read_result, to_frame
from ebbstock.columns.typed_source import TypedSource
from ebbstock.errors import EbbstockError
from ebbstock.execution.grid import sweep_work
from ebbstock.execution.pipeline import Execution, Work, versions, write_in
from ebbstock.execution.summary import Summary
from ebbstock.execution.workspace import Workspace, workspace_for
from ebbstock.formats.format_version import FORMAT_VERSION
from ebbstock.formats.inputs import taken
from ebbstock.formats.typed_sources import parquet_tables
from ebbstock.formats.writers import check_fits, check_spares, replacing, result_metadata, write_tables
from ebbstock.nightly.job_file import Job, read_job
from ebbstock.operations.diff import compare, require_one_time_unit
from ebbstock.options.keywords import takes
from ebbstock.options.reading import Reading
from ebbstock.options.running import ClusterOptions
from ebbstock.planning.inputs import read_inputs
from ebbstock.planning.plan import estimates_for, make_plan

Watcher = Callable[[Work], contextlib.AbstractContextManager[Callable[[int], None]]]
_DIFF, _MANIFEST, _REPORT = "diff.parquet", "manifest.json", "report.html"


def _result_name(job: Job) -> str:
    """In the run's folder. Some file systems ignore letter case."""
    name = job.output.name
    return f"result-{name}" if name.casefold() in (_DIFF, _MANIFEST, _REPORT) else name


def _work(job: Job, given: Any) -> Work:
    if job.is_grid:
        return sweep_work(given, job.grid, job.operation, job.reading, job.selection.columns)
    source = given if isinstance(given, TypedSource) else Source(given, job.operation.columns, job.reading)
    return Work.over(source, job.operation, job.selection.columns)


def _prepare(job: Job) -> tuple[Work, list[dict[str, Any]], list[str]]:
    """The work, the fingerprints of the files that it comes from, and what there is to say about them."""
    if not job.log_inputs:
        work = _work(job, job.inputs)
        check_spares(job.output, work.source.files)
        return work, list(work.source.fingerprints), []
    estimates = estimates_for(
        job.log_inputs, job.inputs, job.reading, job.log_options, job.fitting, job.operation.columns
    )
    fingerprints = [file for source in estimates.sources for file in source.fingerprints]
    options = estimates.metadata["options"]
    estimated = TypedSource(
        estimates.table,
        job.operation.columns,
        "The table of estimates",
        time_unit=options["time_unit"],
        supplied=list(job.grid.vary or ()),
        failures_lack="demand_rate",
    )
    work = _work(job, estimated)
    check_spares(job.output, [file for source in estimates.sources for file in source.files])
    # The estimates are no file, so what they came from has to decide whether chunks can be reused.
    origin = {"inputs": [file["sha256"] for file in fingerprints], "options": options}
    return dataclasses.replace(work, options=work.options | {"estimated_from": origin}), fingerprints, estimates.notes


def _runs_folder(job: Job) -> Path:
    return job.output.resolve().with_name(f"{job.output.stem}-runs")


def _published_time_unit(job: Job) -> str | None:
    """From the manifest, because a CSV file or a workbook does not record it."""
    for path in sorted(_runs_folder(job).glob(f"*/{_MANIFEST}"), reverse=True):
        with contextlib.suppress(OSError, ValueError, KeyError):
            manifest = json.loads(path.read_text(encoding="utf-8"))
            if manifest["good"] and Path(manifest["result"]).suffix == job.output.suffix:
                return cast(str | None, manifest["options"]["time_unit"])
    return None


def _compare_with_latest(job: Job, result: Path, time_unit: str | None, summary: Summary) -> pd.DataFrame | None:
    """Good policies should reach their users even if they cannot be compared with the last ones."""
    if job.is_grid or not job.output.exists():
        return None
    try:
        require_one_time_unit(_published_time_unit(job), time_unit)
        changes = compare(job.output, result, Reading())
    except EbbstockError as error:
        summary.notes.append(f"No diff: {str(error).replace(str(result), 'The new result')}")
        return None
    write_tables(result.with_name(_DIFF), [changes], result_metadata("diff", {}))
    of_changes = Summary().add(changes)
    summary.changes, summary.totals = of_changes.changes, summary.totals | of_changes.totals
    return to_frame(changes)


@contextlib.contextmanager
def _timed(timings: dict[str, float], name: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    timings[name] = round(time.perf_counter() - start, 3)


class _Made(NamedTuple):
    summary: Summary
    fingerprints: list[dict[str, Any]]
    metadata: dict[str, Any]


def _with_snapshots(job: Job) -> Job:
    names = ("inputs", "log_inputs", "plan", "log_options")
    tables = taken(job.database, *(getattr(job, name) for name in names), folder=job.path.parent)
    return dataclasses.replace(job, **dict(zip(names, tables, strict=True)))


def _solve(
    job: Job, space: Workspace, result: Path, timings: dict[str, float], execution: Execution, watch: Watcher
) -> _Made:
    with _timed(timings, "read"):
        work, fingerprints, notes = _prepare(_with_snapshots(job))
    check_fits(job.output, work.rows)
    with _timed(timings, "solve"), watch(work) as on_progress:
        summary = write_in(space, work, result, dataclasses.replace(execution, on_progress=on_progress))
    summary.notes += notes
    return _Made(summary, fingerprints, work.metadata)


def _plan(job: Job, space: Workspace, result: Path, timings: dict[str, float]) -> _Made:
    with _timed(timings, "read"):
        job = _with_snapshots(job)
        assert job.plan is not None and job.log_inputs is not None
        inputs = read_inputs(job.log_inputs, job.inputs, job.plan.stock, job.reading, job.log_options)
        fingerprints = [file for source in inputs.sources for file in source.fingerprints]
    check_spares(job.output, [file for source in inputs.sources for file in source.files])
    with _timed(timings, "solve"):
        plan = make_plan(inputs, job.plan)
        write_tables(result, [plan.table], plan.metadata, space.scratch)
    return _Made(Summary(notes=plan.notes).add(plan.table), fingerprints, plan.metadata)


def _write_as(result: Path, typed: Path, metadata: dict[str, Any]) -> None:
    write_tables(result, chain([pq.read_schema(typed).empty_table()], parquet_tables(typed)), metadata)


def _is_good(job: Job, summary: Summary) -> bool:
    good = summary.rows > 0 and summary.within(job.tolerance.max_failed)
    if not good:
        reason = "too many rows failed" if summary.rows else "the input has no rows"
        summary.notes.append(f"{job.output} was not updated, because {reason}.")
    if job.destination:
        summary.notes.append(f"{'Published' if good else 'Nor was'} {job.destination}.")
    return good


@contextlib.contextmanager
def _publishing(job: Job, result: Path, typed: Path, space: Workspace) -> Iterator[None]:
    """Files are copied first and renamed last, so that a full disk or a lost server leaves all outputs as they were."""
    copies = {result: job.output} | ({result.with_name(_REPORT): job.output.with_suffix(".html")} if job.report else {})
    with contextlib.ExitStack() as stack:
        for source, target in copies.items():
            shutil.copyfile(source, stack.enter_context(replacing(target, space.scratch)))
        if job.destination:
            job.destination.publish(typed)
        yield


def run_job(job: Job, execution: Execution, watch: Watcher) -> tuple[dict[str, Any], Summary]:
    started, timings = datetime.datetime.now(datetime.UTC), dict[str, float]()
    folder = _runs_folder(job) / started.strftime("%Y-%m-%dT%H%M%S.%fZ")
    check_fits(job.output)
    if job.report:
        # Imported before the work, so that a missing extra does not show only after it.
        from ebbstock.reporting.page import write_report

    with workspace_for(job.output) as space:
        draft = space.scratch / "run"
        typed = result = draft / _result_name(job)
        if job.destination:
            job.destination.check()
            # A table needs the types that a CSV file or a workbook loses.
            typed = result if result.suffix.lower() == ".parquet" else space.scratch / "typed.parquet"
        made = _plan(job, space, typed, timings) if job.plan else _solve(job, space, typed, timings, execution, watch)
        summary, options = made.summary, made.metadata["options"]
        if typed != result:
            _write_as(result, typed, made.metadata)
        with _timed(timings, "diff"):
            changes = _compare_with_latest(job, result, options["time_unit"], summary)
        if job.report:
            with _timed(timings, "report"):
                write_report(read_result(result), draft / _REPORT, job.output.name, changes)

        good = _is_good(job, summary)
        manifest = {
            "format_version": FORMAT_VERSION,
            "job": str(job.path),
            "started": started.isoformat(),
            "good": good,
            "result": str(folder / result.name),
            "published": job.destination.recorded if job.destination and good else None,
            "inputs": made.fingerprints,
            "versions": versions(),
            "settings": job.settings,
            "options": options,
            **summary.as_dict(),
            "seconds": timings,
        }
        text = json.dumps(manifest, indent=2, default=str)
        with replacing(draft / _MANIFEST) as path:
            path.write_text(text + "\n", encoding="utf-8")
        folder.parent.mkdir(exist_ok=True)
        with _publishing(job, result, typed, space) if good else contextlib.nullcontext():
            draft.rename(folder)
    return json.loads(text), summary


def execution_for(job: Job, cluster: ClusterOptions) -> Execution:
    """A cluster that the caller names takes the place of the job's."""
    return Execution.among(vars(job.cluster if cluster == ClusterOptions() else cluster))


@takes(ClusterOptions)
def run(job_file: str | os.PathLike[str], **given: Any) -> dict[str, Any]:
    """Run a job file: keep a dated result with its manifest and diff, and publish it if it is good.

    Args:
        job_file: A TOML job file.

    Returns:
        The run's manifest, in which `good` says whether the job's output was updated.
    """
    job = read_job(Path(job_file))
    execution = execution_for(job, ClusterOptions.among(given))
    return run_job(job, execution, lambda _: contextlib.nullcontext(execution.on_progress))[0]
