"""Write a synthetic spectrum whose peak is 1. With --noise, also say what errors such a measurement would give.

examples:
  fit-spectrum simulate --system CN --tv 10800 --tr 4900 --window 381:389.5 --points 1024 --fwhm 0.1 -o cn.csv
  fit-spectrum simulate --system N2 --tr 400 --tv 3000 --window 372:382 --fwhm 0.2 --noise 0.01 --plot plan.png
  fit-spectrum simulate --system CN --tr 6000 --fwhm 0.1 --optical-depth 3 -o thick.csv
  fit-spectrum simulate --system CN,N2 --tr 5000 --tr 800 --peaks 1 --peaks 0.3 --window 376:390 --fwhm 0.1
"""

from __future__ import annotations

import argparse
import sys
from functools import partial
from typing import TYPE_CHECKING, Any

from tfit.cli import options, outputs
from tfit.files import write_text
from tfit.fitting import values

if TYPE_CHECKING:
    from tfit.fitting.result.result import Result
    from tfit.spectrum import Spectrum


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_per_system = partial(parser.add_argument, type=float, action="append")
    add_per_system(
        "--tr", metavar="K", required=True, help="rotational temperature: once for all systems, or once for each"
    )
    add_per_system("--tv", metavar="K", help="vibrational temperature, likewise (default: the rotational)")
    add_per_system("--peaks", metavar="H", help="once for each system of a mixture: its tallest peak's relative height")
    add_number = partial(parser.add_argument, type=float, default=0.0)
    parser.add_argument("--points", metavar="N", type=int, default=1024, help="default 1024")
    add_number(
        "--noise", metavar="SHARE", help="its standard deviation over the peak: 0.01 for a signal-to-noise of 100"
    )
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="another number gives other noise")
    add_number("--shift", metavar="NM", help="the axis minus the true one")
    add_number("--gauss", metavar="NM", help="the lines' Gaussian FWHM beyond Doppler")
    add_number("--lorentz", metavar="NM", help="the lines' Lorentzian FWHM")
    add_number("--optical-depth", metavar="TAU", help="the largest in the window")
    parser.add_argument("--medium", type=str.lower, choices=("air", "vacuum"), default="air", help="default air")
    parser.add_argument("-o", "--output", metavar="FILE", help="CSV file (default: standard output, unless --plot)")
    parser.add_argument("--plot", metavar="FILE", help="the spectrum, or with --noise its fit: .png, .svg or .pdf")
    parser.add_argument("--overwrite", action="store_true", help="replace output files that exist")
    options.add_options(parser, of_model_only=True)


def run(args: argparse.Namespace) -> int:
    _check_targets(args)
    keywords = _gather_keywords(args)
    spectrum = _simulate(args, keywords)
    rows = (f"{x:.10g},{y:.7g}\n" for x, y in zip(spectrum.wavelength_nm, spectrum.intensity, strict=True))
    text = f"wavelength_{args.medium}_nm,synthetic_intensity\n" + "".join(rows)
    if args.output:
        write_text(args.output, text)
    elif not args.plot:
        sys.stdout.write(text)
    fits = _fit_as_measured(args, spectrum, keywords) if args.noise else {}
    if fits:
        from tfit.report.text.answer import format_forecast

        print(format_forecast(fits), file=sys.stdout if args.output or args.plot else sys.stderr)
    if args.plot:
        from tfit.report.plots.fit import save_plot
        from tfit.report.plots.inspection import save_spectra

        if fits:
            save_plot(next(iter(fits.values())), args.plot)
        else:
            save_spectra([spectrum], args.plot)
    return 0


def _check_targets(args: argparse.Namespace) -> None:
    from tfit.io.targets import check_target

    outputs.check_ending("-o", args.output, outputs.TEXT)
    outputs.check_plot_name(args.plot)
    for target in filter(None, (args.output, args.plot)):
        check_target(target, args.overwrite)


def _gather_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Those that the simulation and a fit of it share."""
    from tfit.calibration.calibrate import calibrate

    keywords = options.gather_keywords(args)[0]
    window = keywords["window"] = keywords.get("window", [None])[-1]

    def step_nm() -> float | None:
        return abs(window[1] - window[0]) / max(args.points - 1, 1) if window else None

    keywords = options.build_apparatus(keywords, step_nm)
    element = keywords.pop("element", "Hg")
    if lamp := keywords.pop("lamp", None):
        keywords["instrument"] = calibrate(lamp, element=element)
    return keywords


def _simulate(args: argparse.Namespace, keywords: dict[str, Any]) -> Spectrum:
    from tfit.fitting.settings import Settings
    from tfit.simulation import simulate

    given = {"Tr": args.tr, "Tv": args.tv, "peaks": args.peaks}
    mixed = len(Settings.of(keywords.get("system"), dataset=keywords.get("dataset")).datasets) > 1
    return simulate(
        **{name: listed if mixed else listed[-1] for name, listed in given.items() if listed},
        shift_nm=args.shift,
        gauss_nm=args.gauss,
        lorentz_nm=args.lorentz,
        **{name: getattr(args, name) for name in ("points", "optical_depth", "medium", "noise", "seed")},
        **keywords,
    )


def _fit_as_measured(args: argparse.Namespace, spectrum: Spectrum, keywords: dict[str, Any]) -> dict[str, Result]:
    """With the slit function known, if one was given, and with it unknown, each under its heading."""
    from tfit.fitting.fit import fit

    known: dict[str, Any] = keywords | {"budget": True} | ({"self_absorption": True} if args.optical_depth else {})
    unknown = {name: value for name, value in known.items() if name not in options.APPARATUS}
    if instrument := known.get("instrument"):
        unknown["response"] = values.load_instrument("instrument", instrument).response_curve
    broadening = [name for name, width in (("gauss_nm", args.gauss), ("lorentz_nm", args.lorentz)) if width]
    fits = {}
    if known.keys() & options.APPARATUS:
        fits["With the slit function known"] = fit(spectrum, **known, free=broadening)
    fits["With the slit function fitted"] = fit(spectrum, **unknown)
    return fits
