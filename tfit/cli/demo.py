"""Calibrate from a bundled lamp and fit the paper's three cases. All these spectra are synthetic.

examples:
  fit-spectrum demo
  fit-spectrum demo -o tfit-demo     also write the spectra, the lamps and a plot of each fit there
"""

import argparse
import shutil
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="FOLDER", type=Path, help="where to write the files and plots")


def run(args: argparse.Namespace) -> int:
    from tfit import calibrate, example, fit
    from tfit.examples import CASES, NAMES
    from tfit.report.text.answer import align_columns

    if args.output:
        args.output.mkdir(parents=True, exist_ok=True)
        for name in NAMES:
            shutil.copyfile(example(name), args.output / name)
    rows = [["System", "Lamp FWHM", "Tr fitted", "Tr true", "Tv fitted", "Tv true", "Status"]]
    for case in CASES:
        instrument = calibrate(example(f"{case.stem}_hg.csv"))
        result = fit(example(f"{case.stem}.csv"), case.system, instrument=instrument)
        width = f"{instrument.fwhm_nm(result.spectrum.wavelength_nm).mean():.3f} nm"
        rows.append([case.system, width, str(result.Tr), f"{case.Tr} K", str(result.Tv), f"{case.Tv} K", result.status])
        if args.output:
            from tfit.report.plots.fit import save_plot

            save_plot(result, args.output / f"{case.stem}.png")
    print("Three synthetic spectra, each fitted with the slit function of its synthetic Hg lamp:\n")
    print(*align_columns(rows), sep="\n")
    if args.output:
        spectrum, lamp = (args.output / name for name in NAMES[:2])
        print(
            f"\nSpectra, lamps and plots are in {args.output.resolve()}\nTry:\n  fit-spectrum {spectrum} --lamp {lamp}"
        )
    else:
        print("\nOn your own data:\n  fit-spectrum plasma.csv --system CN --lamp hg.csv --plot fit.png")
    print("Or in the browser:\n  fit-spectrum app")
    return int(any(row[-1] == "failed" for row in rows))
