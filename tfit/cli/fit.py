"""Fit rotational and vibrational temperatures to emission spectra.

examples:
  fit-spectrum plasma.csv
  fit-spectrum plasma.csv --system CN --lamp hg.csv --plot fit.png
  fit-spectrum plasma.csv --system CN --system N2 --window 376:390 --json
  fit-spectrum fine.csv coarse.csv --joint --lamp hg_fine.csv --lamp hg_coarse.csv
  fit-spectrum scan.sif --system C2 --window 490:520 --jobs 2 -o scan.csv
  fit-spectrum torch.csv --system C2 --abel --plot profile.png
  fit-spectrum "shots/*.txt" --settings torch.toml --share width -o shots.csv --resume

other commands, each with its own --help:
  app        a page in the browser, for all of this without a terminal
  demo       calibrate and fit three bundled synthetic spectra
  identify   name the band systems and elements in a spectrum
  calibrate  slit function, wavelength axis and response from lamps
  simulate   write a synthetic spectrum
  lines      write a line list
  inspect    show how a file is read
  datasets   list the band systems and their constants

exit status: 0 with a result, warnings included; 1 where no spectrum gave one; 2 for bad usage or unreadable input.
"""

from __future__ import annotations

import argparse
import logging
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tfit.cli import options, outputs, radial, settings_file
from tfit.cli.reading import add_reading_options, get_reading_options
from tfit.errors import InputError

if TYPE_CHECKING:
    from tfit.fitting.settings import Settings
    from tfit.series.run import Request
    from tfit.series.sources import Inputs, Unreadable
    from tfit.series.storage import Output
    from tfit.series.watch import Watch
    from tfit.spectrum import Spectrum

_READ = ("lamp", "instrument", "slit", "dark", "background", "response", "dataset")
_WRITTEN = ("save", "plot", "report", "curves", "save_settings")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="*", help="spectra: files, folders or patterns")
    switch: dict[str, Any] = {"action": "store_true", "default": None}
    parser.add_argument(
        "--joint",
        **switch,
        help="fit the files as one plasma; give a file's own option, such as --lamp, once for all, or once for each "
        "with 'none' to leave it out",
    )
    options.add_options(parser)
    add_reading_options(parser, per_file=True)
    group = parser.add_argument_group("series (several files, a folder, a pattern, or a file of several frames)")
    group.add_argument("--coordinate", metavar="PATTERN", help="where the files' names hold what was varied, as in {}W")
    group.add_argument("--share", metavar="NAME", action="append", help="one value for all: shift_nm, width, Tv, ...")
    group.add_argument("--jobs", metavar="N", type=int, help="processes on this machine; -1 for one a core")
    group.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster, such as tcp://127.0.0.1:8786")
    group.add_argument("--resume", **switch, help="finish the series in -o FILE")
    group.add_argument("--average", metavar="N", type=int, help="fit the mean of each N frames")
    group.add_argument("--watch", **switch, help="follow the folder, and fit each file once it is whole, until Ctrl-C")
    group.add_argument("--idle", metavar="SECONDS", type=float, help="stop watching after so long without a new file")
    radial.add_options(parser)
    group = parser.add_argument_group("output")
    group.add_argument("-o", "--output", metavar="FILE", help="one row a spectrum: .csv, .xlsx, .parquet or .jsonl")
    outputs.add_options(group)
    group.add_argument("--overwrite", **switch, help="replace output files that exist")
    settings_file.add_options(parser)


def run(args: argparse.Namespace) -> int:
    parser = argparse.ArgumentParser()
    add_arguments(parser)
    if args.settings:
        settings_file.apply_file(args, parser)
    if not args.files and not args.save_settings:
        raise InputError("Name a spectrum to fit: a file, a folder or a pattern (see fit-spectrum --help).")

    from tfit.molecule.catalogue import systems
    from tfit.molecule.systems import resolve_system_name
    from tfit.series.sources import Inputs
    from tfit.series.watch import Watch

    for name in args.files:
        if resolve_system_name(name) in systems() and not Path(name).exists():
            raise InputError(f"There is no file {name}; for a further band system, give --system {name}.")
    read = [path for name in _READ for path in getattr(args, name) or ()]
    if args.settings:
        read.append(args.settings)
    written = [path for name in _WRITTEN if (path := getattr(args, name))]
    reading, skip = _get_reading_options(args, 0, 1), [*read, *written]
    average = 1 if args.average is None else args.average
    if (args.watch and (args.joint or args.abel)) or (args.joint and average != 1):
        raise InputError("--joint takes each file as it is and --abel a whole scan: leave out --watch or --average.")
    watch = Watch.of(bool(args.watch and args.files), args.files, args.idle if args.files else None, reading, skip)
    inputs = Inputs(watch or _order_files(args), reading, skip, average, (args.saturation or [None])[-1])
    _check_targets(args, [*inputs.paths, *read])
    output = _open_output(args)
    radial.make_geometry(args)  # which refuses options that do not go together
    files = _open_joint_files(args, inputs) if args.joint and args.files else []
    if not files:
        spectrum = _open_only_spectrum(args, inputs) if args.files and not args.abel else None
        if args.files and spectrum is None:
            outputs.refuse_for_series(args)
        settings = _make_settings(
            args,
            options.gather_keywords(args)[0],
            lambda: _open_probes(inputs),
            reading,
            bool(spectrum or args.abel),
        )
        files = [(spectrum, settings)] if spectrum else []
    if args.save_settings:
        settings_file.save_file(args, parser)
    if not args.files:
        logging.getLogger("tfit").info(f"Wrote {args.save_settings}.")
        return 0
    return _fit_one(args, files, output) if files else _fit_many(args, inputs, settings, output, watch)


def _open_output(args: argparse.Namespace) -> Output | None:
    if not (args.output or args.resume):
        return None  # and the code for series is not loaded
    from tfit.series.run import open_output

    return open_output(args.output, bool(args.resume), bool(args.overwrite))


def _open_probes(inputs: Inputs) -> Iterable[Spectrum | Unreadable]:
    from tfit.series.sample import PROBES

    return inputs.open_scattered(PROBES)


def _order_files(args: argparse.Namespace) -> list[str]:
    """As they were typed, unless the shell has put shot10 before shot2. An option for each file goes by that order."""
    from tfit.io.names import is_in_alphabetical_order, sort_names

    if args.joint or args.abel_positions or not is_in_alphabetical_order(args.files):
        return args.files
    ordered = sort_names(args.files)
    if len(ordered) < len(args.files) or is_in_alphabetical_order(ordered):
        return args.files
    logging.getLogger("tfit").info("The files are taken in the order of their numbers, not in that of the alphabet.")
    return ordered


def _check_targets(args: argparse.Namespace, inputs: list[str]) -> None:
    from tfit.io.targets import check_target

    outputs.check_options(args)
    targets = {name: path for name in ("output", *_WRITTEN) if (path := getattr(args, name))}
    if len({os.path.normcase(Path(path).expanduser().resolve()) for path in targets.values()}) < len(targets):
        raise InputError("Two outputs have the same name: give each its own file.")
    for name, path in targets.items():
        others = [source for source in inputs if (name, source) != ("save_settings", args.settings)]
        check_target(path, bool(name == "output" or args.overwrite or args.resume), others)
        setattr(args, name, os.path.expanduser(path))  # noqa: PTH111 (messages keep the name as it was typed)


def _open_only_spectrum(args: argparse.Namespace, inputs: Inputs) -> Spectrum | None:
    """None for a series. A folder is one even if it holds a single file, so that a script's output keeps its form."""
    from tfit.series.sources import Unreadable

    if len(args.files) > 1 or inputs.paths != args.files or inputs.estimate_rows() != 1 or args.resume:
        return None
    if isinstance(entry := next(inputs.entries()), Unreadable):
        raise InputError(entry.message)
    return entry


def _get_reading_options(args: argparse.Namespace, index: int, files: int) -> dict[str, Any]:
    given = get_reading_options(args)
    return options.choose_for_file(given, tuple(given), index, files)


def _open_joint_files(args: argparse.Namespace, inputs: Inputs) -> list[tuple[Spectrum, Settings]]:
    from tfit.fitting.fit import assign_windows, refuse_too_many
    from tfit.fitting.values import check_spans
    from tfit.io.read import open_spectrum

    if args.share or args.resume:
        raise InputError("--joint gives one result, so it cannot go with --share or --resume.")
    refuse_too_many(count := len(inputs.paths))
    files = []
    for index, (path, own) in enumerate(zip(inputs.paths, options.gather_keywords(args, count), strict=True)):
        spectrum = open_spectrum(path, **(reading := _get_reading_options(args, index, count)))
        files.append((spectrum, _make_settings(args, own | {"window": None}, [spectrum].__iter__, reading, True)))
    return assign_windows(files, check_spans("window", args.window))


def _make_settings(
    args: argparse.Namespace,
    keywords: dict[str, Any],
    entries: Callable[[], Iterable[Any]],
    reading: dict[str, Any],
    one_result: bool,
) -> Settings:
    import numpy as np

    from tfit.fitting.problem.pixels import Recording
    from tfit.fitting.settings import Settings
    from tfit.io.read import open_spectrum
    from tfit.spectrum import Spectrum

    def step_nm() -> float | None:
        spectrum = next((entry for entry in entries() if isinstance(entry, Spectrum)), None)
        if spectrum is None:
            return None
        recording = Recording.of(spectrum, Settings.of(args.system, dataset=args.dataset))
        return float(np.median(np.diff(recording.spectrum.wavelength_nm)))

    offsets = {
        name: open_spectrum(keywords[name], x_unit=reading.get("x_unit"))
        for name in ("dark", "background")
        if name in keywords
    }
    return Settings.of(**{"budget": one_result} | options.build_apparatus(keywords, step_nm) | offsets)


def _fit_one(args: argparse.Namespace, files: list[tuple[Spectrum, Settings]], output: Output | None) -> int:
    from tfit.fitting.fit import fit_all
    from tfit.fitting.pooling.consensus import free_shared_parameters

    result = fit_all([(spectrum, free_shared_parameters(settings, args.share or ())) for spectrum, settings in files])
    try:
        if output:
            from tfit.series.run import write_one

            write_one(result, output, args.coordinate)
        outputs.write_result(args, result)
    finally:  # files first, since a closed pipe ends the command
        outputs.print_result(args, result)
    return int(result.status == "failed")


def _fit_many(
    args: argparse.Namespace, inputs: Inputs, settings: Settings, output: Output | None, watch: Watch | None
) -> int:
    from tfit.series.radial import invert_scan
    from tfit.series.run import run_series
    from tfit.series.sources import Inputs
    from tfit.series.table import Outcome, make_table
    from tfit.series.text import Tally, format_row

    request, as_text = _make_request(args, settings, output, watch), not (args.json or output)
    tally, source_width, table = Tally(), max(map(len, inputs.paths), default=0), None

    def show(outcome: Outcome) -> Outcome:
        if as_text:
            print(format_row(outcome.row, plan.layout, source_width, with_header=not tally.total), flush=True)
        elif args.json and outcome.json_line:
            print(outcome.json_line, flush=True)
        tally.count(outcome)
        return outcome

    try:
        geometry = radial.make_geometry(args)
        with invert_scan(inputs, request, geometry) if geometry else run_series(inputs, request) as (plan, outcomes):
            if args.plot or args.report:
                table = make_table(map(show, outcomes), plan)
            else:
                deque(map(show, outcomes), maxlen=0)  # no row is kept
    except KeyboardInterrupt:
        if output and tally.total:
            print(f"\nThe rows so far are in {args.output}; the same command with --resume goes on.", file=sys.stderr)
        raise
    print(tally, file=sys.stderr)
    if output:
        print(f"The rows are in {args.output}.", file=sys.stderr)
    if table is not None:
        from tfit.report.pages.refits import Refits

        if watch:  # which has ended, and is not to begin again
            inputs = Inputs(watch.list_files(), inputs.reading, (), inputs.average, settings.saturation)
        used: Any = getattr(plan, "settings", settings)  # a radial profile's plan has none
        outputs.write_series(args, table, Refits(inputs, used, table.attrs))
    return int(not tally.fitted)


def _make_request(args: argparse.Namespace, settings: Settings, output: Output | None, watch: Watch | None) -> Request:
    from tfit.series.fingerprint import digest_lamp
    from tfit.series.run import Request

    lamp = args.lamp or args.slit
    return Request(
        settings,
        share=tuple(args.share or ()),
        jobs=1 if args.jobs is None else args.jobs,
        executor=args.scheduler,
        output=output,
        resume=bool(args.resume),
        progress=sys.stderr.isatty() and not (sys.stdout.isatty() and (args.json or not output)),
        with_json=bool(args.json),
        watch=watch,
        coordinate=args.coordinate,
        lamp_digest=digest_lamp(lamp[-1], args.element and args.element[-1]) if lamp else None,
    )
