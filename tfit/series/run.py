"""Running a series: check, plan, then fit and write row by row."""

from __future__ import annotations

import logging
import os
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from itertools import chain, groupby
from typing import TYPE_CHECKING, Any, Unpack

from tfit.errors import InputError, make_unknown_error
from tfit.fitting.frames.choose import Learner
from tfit.fitting.options import FileOptions, show_options, split_reading
from tfit.fitting.pooling.consensus import free_shared_parameters
from tfit.fitting.result.result import Result
from tfit.fitting.result.storage import make_plain
from tfit.fitting.settings import Settings
from tfit.fitting.values import make_tuple
from tfit.io.names import NameCoordinate
from tfit.io.targets import check_target
from tfit.radial.geometry import Geometry
from tfit.series.fingerprint import Audit, digest_lamp, list_defaults, restore_settings, take_fingerprint
from tfit.series.layout import Layout
from tfit.series.ledger import Backlog, Ledger
from tfit.series.plan import Plan
from tfit.series.radial import invert_scan
from tfit.series.rows import RowMaker, place_by_name, to_json_line, to_record
from tfit.series.sources import Inputs, Item
from tfit.series.storage import Output, PathLike
from tfit.series.table import Outcome, make_table
from tfit.series.watch import Watch
from tfit.series.workers import Workers, limit_blas_threads
from tfit.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger("tfit")


@show_options(FileOptions)
def fit_series(
    spectra: Any,
    system: str | Iterable[str] | None = None,
    *,
    shared: str | Iterable[str] = (),
    jobs: int = 1,
    executor: Any = None,
    output: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    average: int = 1,
    coordinate: str | None = None,
    watch: bool = False,
    idle_s: float | None = None,
    abel: bool = False,
    abel_axis: float | None = None,
    abel_step: float | str | None = None,
    abel_positions: Iterable[float] | None = None,
    **options: Unpack[FileOptions],
) -> pd.DataFrame:
    """Fit many spectra with the same settings. The table has one row a spectrum, in input order.

    Each row is what `tfit.fit` finds in that spectrum, within its error. Models that a few spectra chose for themselves
    are tried on the others, which is many times quicker. A generator's rows are written as its frames come.

    Args:
        spectra: Paths, folders or patterns; what `tfit.read_series` gives; any iterable of spectra, or a mapping from
            names to them; a DataFrame; or (wavelength_nm, frames) with one frame a row.
        system: As for `tfit.fit`. Left out, each row has the systems that its spectrum shows.
        shared: Parameters that have one value in the whole series, such as "shift_nm", "width" or "Tv".
        jobs: Processes on this machine; -1 for one a core.
        executor: Instead, a Dask client, a Dask scheduler's address, or any concurrent.futures Executor.
        output: A .csv, .xlsx, .parquet, .jsonl or .json file, to which rows are written as they come.
        resume: Go on from the last row of `output`, if it exists. The table has the earlier rows too.
        overwrite: Replace `output`.
        progress: Show a progress bar.
        average: Fit the mean of each so many frames. `frame=(first, last)` takes only these, both included.
        coordinate: Where the files' names hold the coordinate, as in "{}W". By default, the number that differs.
        watch: Follow the folder or pattern in `spectra`, and fit each file once it is whole, until Ctrl-C.
        idle_s: Stop watching after so many seconds without a new file.
        abel: Invert a side-on scan, or the rows of a camera image. The table then has one row a radius, and its
            `coordinate` is the distance from the axis.
        abel_axis: Where the axis is, for a scan of one side. By default it is found.
        abel_step: The distance from one frame, row or file to the next, such as 0.5 or "0.5 mm".
        abel_positions: Instead, the position of each. By default, those that the files give.

    Returns:
        A DataFrame. `Tr` and `Tv` are in K, each with its `_sigma` and its `_repeatability`, the part of the sigma that
        differs from frame to frame. Read `status` and `flags` first. `attrs` holds the settings, the citations,
        and `notes` on how the spectra were read.

    Raises:
        InputError: For a mistake that would fail every row. An unreadable file or a blank frame gives a failed row.

    Example:
        >>> frames = [tfit.simulate("CN", Tv=9000, Tr=Tr, fwhm_nm=0.1, window=(381, 389.5)) for Tr in (6000, 4000)]
        >>> tfit.fit_series(frames, "CN", fwhm_nm=0.1).Tr.round(-2).tolist()
        [6000.0, 4000.0]
    """
    fitting, reading = split_reading(options)
    if "share" in options:
        raise make_unknown_error("option", "share", ["shared"])
    settings = Settings.of(system, **fitting)
    helpers = [value for value in fitting.values() if isinstance(value, str | os.PathLike)]
    target = open_output(output, resume, overwrite)
    following = Watch.of(watch, spectra, idle_s, reading, helpers)
    inputs = Inputs(following or spectra, reading, helpers, average, settings.saturation)
    if target:
        check_target(target.path, True, [*inputs.paths, *helpers])
    request = Request(settings, tuple(map(str, make_tuple(shared))), jobs, executor, target, resume, progress)
    lamp = fitting.get("lamp") if fitting.get("lamp") is None else digest_lamp(fitting["lamp"], fitting.get("element"))
    request = replace(request, watch=following, coordinate=coordinate, lamp_digest=lamp)
    geometry = Geometry.of(abel, abel_axis, abel_step, abel_positions, coordinate)
    with invert_scan(inputs, request, geometry) if geometry else run_series(inputs, request) as (plan, outcomes):
        return make_table(outcomes, plan)


@dataclass(frozen=True)
class Request:
    settings: Settings
    share: tuple[str, ...] = ()
    jobs: int = 1
    executor: Any = None
    output: Output | None = None
    resume: bool = False
    progress: bool = False
    with_json: bool = False
    watch: Watch | None = None
    coordinate: str | None = None
    lamp_digest: str | None = None  # of what the instrument was made from


def open_output(path: PathLike | None, resume: bool, overwrite: bool) -> Output | None:
    if resume and (overwrite or path is None):
        raise InputError(
            "Give --resume or --overwrite, not both." if overwrite else "--resume needs an output file (--output)."
        )
    if path is None:
        return None
    output = Output(path)
    check_target(path, replace=True)
    if output.exists() and not (resume or overwrite):
        raise InputError(f"{path} exists: --overwrite replaces it, and --resume finishes a series that was cut short.")
    return output


def write_one(result: Result, output: Output, pattern: str | None = None) -> None:
    """A lone result as a series of one. `pattern` says where its name holds a coordinate."""
    settings, record = result._settings, to_record(result)
    layout = Layout.of(settings, [dataset.system for dataset in settings.datasets], recognised=not settings.datasets)
    plan = Plan(settings, layout.include_record(record), notes=list(result.spectrum.notes))
    if pattern is not None:
        plan.coordinate = NameCoordinate.from_pattern(pattern, [result.spectrum.source])
        record |= place_by_name(result.spectrum, plan.coordinate)
    output.write_alone(Outcome(plan.layout.make_row(record), to_json_line(record)), plan)


@contextmanager
def run_series(inputs: Inputs, request: Request) -> Iterator[tuple[Plan, Iterator[Outcome]]]:
    """The plan and the rows, those of a resumed file first. Taking the rows is what fits them."""
    if request.watch and (request.share or request.jobs != 1 or request.executor is not None):
        raise InputError("--watch fits each file as it comes, so it cannot go with --share, --jobs or --scheduler.")
    with ExitStack() as stack:
        stack.enter_context(limit_blas_threads())
        workers = stack.enter_context(Workers(request.jobs, request.executor))
        workers.start("tfit.fitting.frames.setup")
        run = _Run(inputs, request, workers)
        if (output := request.output) and request.resume and output.exists():
            backlog = run.resume(output)
        else:
            backlog = run.begin()
        if output:
            stack.enter_context(output.closing(run.plan))
            run.replace_changed(output, backlog)
        fresh = stack.enter_context(closing(run.follow() if request.watch else run.fit(backlog.fresh)))
        earlier = output.read(run.plan.layout) if output and run.ledger.count else ()
        outcomes = _count_rows(earlier, fresh, inputs.estimate_rows(), request.progress)
        yield run.plan, stack.enter_context(closing(outcomes))


class _Run:
    """One run of a series, from `begin` or `resume` on."""

    plan: Plan
    task: RowMaker

    def __init__(self, inputs: Inputs, request: Request, workers: Workers) -> None:
        self._inputs, self._request, self._workers, self._output = inputs, request, workers, request.output
        self._settings, self.ledger = free_shared_parameters(request.settings, request.share), Ledger(())
        more: dict[str, Any] = {
            "average": inputs.average if inputs.average > 1 else None,
            "coordinate": request.coordinate,
        }
        more |= {"lamp": request.lamp_digest, "shared": sorted(request.share)}
        self._given = {**inputs.reading, **{name: value for name, value in more.items() if value is not None}}
        self._stored_axes: dict[str, Any] = {}
        self._defaults = list_defaults()

    def begin(self) -> Backlog:
        request, inputs = self._request, self._inputs
        if request.coordinate is not None:  # a mistake in it should not wait for the choice of the models
            NameCoordinate.from_pattern(request.coordinate, inputs.paths)
        self._adopt(Plan.of(inputs, self._settings, request.share, self._workers), choose_coordinate=True)
        if self._output:
            self._output.begin(self.plan.layout, self._describe())
        return Backlog(inputs)

    def resume(self, output: Output) -> Backlog:
        """Nothing on disk changes until the settings and the inputs have proved to be the series' own."""
        description = output.read_description()
        self._defaults |= description.get("defaults", {})
        self._settings, doubtful = restore_settings(description, self._settings, self._given, output.path)
        self._adopt(Plan.from_description(description, self._inputs, self._settings), choose_coordinate=False)
        layout = self.plan.layout
        audit = Audit(output.read_rows(layout), self.task.make_outcome, output.path) if doubtful else None
        self.ledger = Ledger(output.read_rows(layout), audit.check if audit else None)
        backlog = Backlog() if self._request.watch else self.ledger.find_backlog(self._inputs, output.path)
        _log.info(f"Resuming after {self.ledger.count:,} rows.")
        output.reopen(layout)
        return backlog

    def replace_changed(self, output: Output, backlog: Backlog) -> None:
        if not backlog.numbers:
            return
        _log.info(f"Fitting {len(backlog.numbers):,} again, whose files have changed since; their rows are replaced.")
        with closing(self._workers.map(self.task, backlog.changed)) as chunks:
            outcomes = [outcome for chunk in chunks for outcome in self._take_in(list(chain.from_iterable(chunk)))]
        output.rewrite(self.plan.layout, zip(backlog.numbers, outcomes, strict=True))

    def fit(self, items: Iterable[Item]) -> Generator[Outcome, None, None]:
        with closing(self._map(items)) as chunks:
            for chunk in chunks:
                outcomes = self._take_in(list(chain.from_iterable(chunk)))
                if self._output:
                    self._output.add(outcomes, self.plan.layout)
                yield from outcomes

    def follow(self) -> Generator[Outcome, None, None]:
        """The rows of a watched folder. Ctrl-C is the usual way to end, even during a fit."""
        try:
            for entry in self._inputs.entries():
                is_new, stale = self.ledger.place_arrival(entry)
                if not is_new:
                    continue
                (outcome,) = self._take_in([self.task.make_outcome(entry)])
                if stale:
                    _log.info(f"{entry.source} has changed since its row was made, which is replaced.")
                if self._output and stale:
                    self._output.rewrite(self.plan.layout, [(stale.number, outcome)])
                elif self._output:
                    self._output.add([outcome], self.plan.layout)
                self.ledger.record(outcome.row, stale)
                yield outcome._replace(replaces=stale)
        except KeyboardInterrupt:
            return

    def _adopt(self, plan: Plan, choose_coordinate: bool) -> None:
        request, inputs = self._request, self._inputs
        if choose_coordinate:
            plan.choose_coordinate(
                request.coordinate, inputs, request.watch.list_files() if request.watch else inputs.paths
            )
        with_json = request.with_json or bool(self._output and self._output.form == "json")
        frames = plan.make_frames(learning=inputs.is_stream)
        self.plan, self._stored_axes = plan, dict(plan.axes)
        self.task = RowMaker(frames, plan.shared, plan.layout, plan.coordinate, inputs.reading, with_json)

    def _map(self, items: Iterable[Item]) -> Generator[list[list[Outcome]], None, None]:
        """A frame of a stream that may teach the series a model is fitted here and at once, the others anywhere."""
        inputs, workers, learner = self._inputs, self._workers, self.task.frames
        if not isinstance(learner, Learner):
            yield from workers.map(self.task, inputs.prepare_for_workers(items, workers.local))
            return
        entries = (entry for item in items for entry in inputs.open(item))
        for is_news, run in groupby(entries, lambda entry: isinstance(entry, Spectrum) and learner.is_news(entry)):
            yield from (Workers() if is_news else workers).map(self.task, run)

    def _take_in(self, outcomes: Sequence[Outcome]) -> list[Outcome]:
        """Store what these rows add to the plan, before they are stored themselves; and give them all its columns."""
        plan, narrow = self.plan, self.plan.layout
        has_news = plan.add_notes(note for outcome in outcomes for note in outcome.notes)
        for layout in filter(None, (outcome.layout for outcome in outcomes)):
            plan.layout = plan.layout.include(layout.systems, layout.extras)
        if self._output and (has_news or plan.layout is not narrow or plan.axes != self._stored_axes):
            self._output.describe(self._describe())
        if self._output and plan.layout.columns != narrow.columns:
            self._output.rewrite(plan.layout)
        return [outcome._replace(row=plan.layout.widen_row(outcome.row)) for outcome in outcomes]

    def _describe(self) -> dict[str, Any]:
        plan, instrument = self.plan, self._settings.instrument
        self._stored_axes = dict(plan.axes)
        return {
            "attrs": plan.attrs,
            "columns": plan.layout.columns,
            "fingerprint": take_fingerprint(self._settings, self._given),
            "defaults": self._defaults,
            "instrument": instrument and make_plain(instrument.to_dict()),
            "plan": plan.to_dict(),
        }


def _count_rows(
    earlier: Iterable[Outcome], fresh: Iterable[Outcome], expected: int | None, bar: bool
) -> Generator[Outcome, None, None]:
    done = 0
    for done, outcome in enumerate(earlier, 1):  # noqa: B007
        yield outcome
    if bar:
        from tqdm.auto import tqdm

        fresh = tqdm(fresh, total=expected, initial=done, unit=" spectra", smoothing=0.05)
    progress = logging.getLogger("tfit.progress")
    for number, outcome in enumerate(fresh, done + 1):
        if not bar and progress.isEnabledFor(logging.DEBUG):
            progress.debug(f"spectrum {number:,}" + (f" of {expected:,}" if expected else ""))
        yield outcome
