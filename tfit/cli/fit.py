"""Fit rotational and vibrational temperatures to emission spectra.

examples:
  fit-spectrum plasma.csv --system CN --lamp hg.csv --plot fit.png
  fit-spectrum plasma.csv --system CN --system N2 --window 376:390 --json
  fit-spectrum scan.sif --system C2 --window 490:520 --jobs 2 -o scan.csv

other commands, each with its own --help:
  demo       calibrate and fit three bundled synthetic spectra
  calibrate  apparatus function, wavelength axis and response from lamps
  simulate   write a synthetic spectrum
  lines      write a line list
  inspect    show how a file is read
  datasets   list the band systems and their constants

exit status: 0 with a result, warnings included; 1 where no spectrum gave one; 2 for bad usage or unreadable input.
"""

import argparse
import json

from tfit.cli.options import add_fit_options, add_model_options, fit_keywords
from tfit.cli.reading import add_reading_options, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", metavar="FILE", nargs="+", help="a spectrum")
    add_model_options(parser)
    add_fit_options(parser)
    add_reading_options(parser)
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print one JSON object a spectrum")
    group.add_argument("--save", metavar="FILE", help="the whole result as JSON, to load or rerun in Python")


def run(args: argparse.Namespace) -> int:
    from tfit.fitting.fit import fit_with
    from tfit.fitting.selection import step_nm
    from tfit.fitting.settings import Settings
    from tfit.io.read import read

    spectrum = read(args.files[0], **reading_options(args))
    keywords = fit_keywords(args, lambda: step_nm(spectrum, Settings.of(args.system, dataset=args.dataset)))
    result = fit_with(spectrum, Settings.of(**keywords, budget=args.budget is not False))
    print(json.dumps(result.to_dict(), allow_nan=False) if args.json else result)
    if args.save:
        result.save(args.save)
    return int(result.status == "failed")
