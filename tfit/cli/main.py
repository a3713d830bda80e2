"""The entry point: pick the command, run it, and turn bad input into one line."""

import argparse
import codecs
import difflib
import logging
import os
import re
import sys
import unicodedata
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from tfit import __version__
from tfit.errors import InputError

COMMANDS = ("demo", "calibrate", "simulate", "lines", "inspect", "datasets")
_SPELLED_OUT = {"±": "+/-", "σ": "sigma", "µ": "u", "Δ": "d", "×": "x", "−": "-", "–": "-"}


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, with the nearest option for a mistyped one."""

    def error(self, message: str) -> NoReturn:
        known = list(self._option_string_actions)
        if message.startswith("unrecognized arguments"):
            mistyped = [word.split("=")[0] for word in message.split() if word.startswith("-")]
            if close := [match for word in mistyped for match in difflib.get_close_matches(word.lower(), known, n=1)]:
                message += f"; did you mean {' and '.join(close)}?"
        self.exit(2, f"fit-spectrum: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    _make_any_console_work()
    command = words.pop(0) if words and words[0] in COMMANDS else None
    module = import_module(f"tfit.cli.{command or 'fit'}")
    parser = Parser(
        prog=f"fit-spectrum {command or ''}".strip(),
        description=module.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    # So that a range such as -1:1 is a value, not an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.add_argument("--version", action="version", version=f"tfit {__version__}")
    module.add_arguments(parser)
    if not words and not command:
        parser.print_help()
        return 2
    args = parser.parse_intermixed_args(words)
    progress = logging.StreamHandler()
    logging.getLogger("tfit").addHandler(progress)
    logging.getLogger("tfit").setLevel(logging.INFO)
    try:
        return int(module.run(args))
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (InputError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        print(f"fit-spectrum: {f'{error.filename}: {error.strerror}.' if named else error}", file=sys.stderr)  # type: ignore[union-attr]
        return 2
    except KeyboardInterrupt:
        print("fit-spectrum: interrupted.", file=sys.stderr)
        return 130
    finally:
        logging.getLogger("tfit").removeHandler(progress)


def _make_any_console_work() -> None:
    """Spell out what the console's code page lacks, such as ±."""

    def spell_out(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        text = "".join(_SPELLED_OUT.get(each, each) for each in error.object[error.start : error.end])
        bare = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
        return bare.replace("−", "-").encode("ascii", "replace").decode(), error.end

    codecs.register_error("tfit", spell_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="tfit")
