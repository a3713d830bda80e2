"""Measure a spectrometer's slit function and wavelength axis from a line lamp, and its response.

examples:
  fit-spectrum calibrate hg.csv -o instrument.toml --report calibration.html
  fit-spectrum calibrate short.txt long.txt --dark short_dark.txt --dark long_dark.txt -o instrument.toml
  fit-spectrum calibrate neon.txt --element Ne --json
  fit-spectrum calibrate hg.csv --standard-lamp tungsten.csv --standard-table certificate.csv -o instrument.toml
  fit-spectrum calibrate --standard-lamp tungsten.csv --standard-table certificate.csv -o response.csv
  fit-spectrum calibrate --slit slit.dat --response efficiency.csv -o instrument.toml
"""

from __future__ import annotations

import argparse
import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tfit.cli import outputs
from tfit.cli.reading import add_reading_options, get_reading_options
from tfit.errors import InputError
from tfit.files import as_path, write_text
from tfit.io.targets import check_target

if TYPE_CHECKING:
    from tfit.instrument.instrument import Instrument


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("lamps", metavar="LAMP", nargs="*", help="lamp spectra: other exposures or grating positions")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="save the instrument (.toml), or a response alone (.csv)"
    )
    parser.add_argument("--plot", metavar="FILE", help="save a figure to judge it by (PNG, SVG or PDF)")
    parser.add_argument("--report", metavar="FILE", help="save a page with the figures and the lines (HTML)")
    parser.add_argument("--overwrite", action="store_true", help="replace output files that exist")
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    parser.add_argument("--name", help="the instrument's name in results (default: the lamp file's)")
    lamp = parser.add_argument_group("slit function")
    lamp.add_argument(
        "--element",
        default="Hg",
        help="Hg (default; also for a fluorescent tube), He, Ne, Ar, Kr, Xe, H, Cd, Zn, or a mixture such as HeNe",
    )
    lamp.add_argument("--dark", metavar="FILE", action="append", help="dark spectrum: once, or once for each lamp")
    lamp.add_argument(
        "--shape", default="auto", type=str.lower, help="auto, gaussian, voigt, trapezoid, asymmetric or tabulated"
    )
    lamp.add_argument("--saturation", metavar="COUNTS", type=float, help="distrust raw counts from this level up")
    lamp.add_argument("--slit", metavar="FILE", help="take the slit function from this table instead")
    lamp.add_argument("--slit-unit", metavar="U", help="nm or angstrom, if that table names no unit")
    lamp.add_argument("--fwhm", metavar="NM", type=float, help="take a Gaussian of this width instead")
    light = parser.add_argument_group("intensity response")
    light.add_argument("--response", metavar="FILE", help="curve of sensitivity against wavelength")
    light.add_argument(
        "--response-per", choices=("photons", "energy"), default="photons", help="its unit of light (default: photons)"
    )
    light.add_argument("--standard-lamp", metavar="FILE", help="measured spectrum of a standard lamp")
    light.add_argument("--standard-dark", metavar="FILE", help="dark spectrum for it")
    light.add_argument("--standard-table", metavar="FILE", help="its certified emission against wavelength")
    light.add_argument(
        "--table-in", choices=("photons", "energy"), default="energy", help="that table's unit (default: energy)"
    )
    add_reading_options(parser)


def run(args: argparse.Namespace) -> int:
    from tfit.report.plots import figures
    from tfit.report.plots.calibration import draw_calibration
    from tfit.report.text.calibration import format_calibration

    _check_options(args)
    if _is_response_only(args):
        return _measure_response(args)
    instrument = _add_response(_measure_apparatus(args), args)
    instrument = replace(instrument, name=args.name or instrument.name, saturation_counts=args.saturation)
    if args.output:
        instrument.save(args.output)
    if args.plot:
        figures.save_figure(draw_calibration(instrument), args.plot)
    if args.report:
        from tfit.report.pages.calibration_page import write_calibration_report

        write_calibration_report(instrument, args.report)
    if args.json:
        print(json.dumps(_build_json(instrument), allow_nan=False))
    else:
        print(format_calibration(instrument))
        print(f"\nSaved as {args.output}: fit with --instrument {args.output}" if args.output else "\nSave it with -o.")
    return 0


def _is_response_only(args: argparse.Namespace) -> bool:
    return not args.lamps and args.slit is None and args.fwhm is None


def _measure_response(args: argparse.Namespace) -> int:
    """With no line lamp there is no instrument to save, so the response goes into a file of its own."""
    from tfit.calibration.calibrate import add_standard_lamp
    from tfit.calibration.lamps import load_lamp
    from tfit.instrument.instrument import Instrument
    from tfit.report.plots import calibration, figures

    lamp = load_lamp(args.standard_lamp, args.saturation, **get_reading_options(args))
    stand_in = Instrument.gaussian(1.0)  # it has no axis, so the standard lamp keeps its own
    measured = add_standard_lamp(stand_in, lamp, args.standard_table, dark=args.standard_dark, quantity=args.table_in)
    response = measured.response_curve
    assert response is not None
    if args.output:
        rows = (f"{x:.10g},{y:.7g}\n" for x, y in zip(response.wavelength_nm, response.counts_per_photon, strict=True))
        write_text(args.output, "wavelength_air_nm,counts_per_photon\n" + "".join(rows))
    if args.plot:
        calibration.draw_response(response, (figure := figures.make_hidden_figure()).subplots())
        figures.save_figure(figure, args.plot)
    if args.json:
        print(json.dumps({"response": asdict(response)}, allow_nan=False))
    else:
        print(
            "Response: counts per photon from {:.1f} to {:.1f} nm, on the standard lamp's own axis".format(
                *response.range_nm
            )
        )
        print(f"\nSaved as {args.output}: fit with --response {args.output}" if args.output else "\nSave it with -o.")
    return 0


def _check_options(args: argparse.Namespace) -> None:
    if _is_response_only(args) and not args.standard_lamp:
        raise InputError("Give a line lamp's spectrum, --slit or --fwhm; or for a response alone, --standard-lamp.")
    if _is_response_only(args) and args.report:
        raise InputError("A response alone has no report: --plot draws it.")
    if args.slit and args.fwhm is not None:
        raise InputError("Give either --slit or --fwhm, not both.")
    if bool(args.standard_lamp) != bool(args.standard_table) or (args.standard_dark and not args.standard_lamp):
        raise InputError("A response from a standard lamp needs both --standard-lamp and --standard-table.")
    if args.response and args.standard_lamp:
        raise InputError("Give either --response or --standard-lamp, not both.")
    others = [args.slit, args.response, args.standard_lamp, args.standard_dark, args.standard_table]
    targets = list(filter(None, (args.output, args.plot, args.report)))
    if len({as_path(target).resolve() for target in targets}) < len(targets):
        raise InputError("Give -o, --plot and --report different files.")
    if args.saturation is not None and not 0 < args.saturation < float("inf"):
        raise InputError(f"The saturation level must be a positive number of counts: got {args.saturation}.")
    for target in targets:
        check_target(
            target, args.overwrite, [*_expand_patterns(args.lamps), *_expand_patterns(args.dark or []), *others]
        )
    outputs.check_plot_name(args.plot)
    outputs.check_ending("--report", args.report, outputs.PAGE)
    outputs.check_ending("-o", args.output, outputs.TEXT if _is_response_only(args) else (".toml",))


def _measure_apparatus(args: argparse.Namespace) -> Instrument:
    """From the lamps. With --slit or --fwhm they give only the wavelength axis."""
    from tfit.calibration.calibrate import calibrate
    from tfit.calibration.lamps import load_lamp
    from tfit.instrument.instrument import Instrument

    measured, step_nm = None, None
    if args.lamps:
        options = get_reading_options(args)
        lamps = [load_lamp(path, args.saturation, **options) for path in _expand_patterns(args.lamps)]
        shared = {name: options[name] for name in ("x_unit", "medium", "rows") if name in options}
        darks = [load_lamp(path, **shared) for path in _expand_patterns(args.dark)] if args.dark else None
        measured = calibrate(lamps, element=args.element, dark=darks, shape=args.shape, saturation=args.saturation)
        if args.slit is None and args.fwhm is None:
            return measured
        axis = measured.axes[0]
        step_nm = abs(float(axis(axis.grid[-1]) - axis(axis.grid[0]))) / axis.points
    if args.slit is None:
        given = Instrument.gaussian(args.fwhm)
    else:
        given = Instrument.from_slit(args.slit, unit=args.slit_unit, step_nm=step_nm)
    return given if measured is None else replace(given, axes=measured.axes, notes=given.notes + measured.notes)


def _expand_patterns(names: list[str]) -> list[str]:
    """Patterns too, which Windows shells leave as they are."""
    from glob import glob

    return [path for name in names for path in ([name] if Path(name).exists() else sorted(glob(name)) or [name])]  # noqa: PTH207


def _add_response(instrument: Instrument, args: argparse.Namespace) -> Instrument:
    from tfit.calibration.calibrate import add_standard_lamp
    from tfit.instrument.response import Response

    if args.response:
        return replace(instrument, response_curve=Response.from_curve(args.response, per=args.response_per))
    if args.standard_lamp:
        lamp, table = args.standard_lamp, args.standard_table
        return add_standard_lamp(instrument, lamp, table, dark=args.standard_dark, quantity=args.table_in)
    return instrument


def _build_json(instrument: Instrument) -> dict[str, Any]:
    """The saved form, but with every key on every line."""
    return {**instrument.to_dict(), "lines": [asdict(line) for line in instrument.lines]}
