"""Mutation testing: which thresholds and safeguards can be switched off without a test failing?

    python benchmarks/mutation.py tfit/fitting/diagnostics --tests tests/fitting

A mutant is one condition held always true, or always false. The source is not changed: each condition is wrapped in a
switch as it is imported (mutant schemata; Untch, Offutt and Harrold 1993). One run of the tests records how each
condition comes out in each test. A mutant then faces only the tests in which it would come out otherwise, in a fork of
this process, so the script does not run on Windows.

A survivor is a rule that wants a test, a rule that can go, or a change that makes no difference. The record is kept,
so a second run records only new tests and tries only the survivors. Delete it to start afresh.
"""

import argparse
import ast
import builtins
import gc
import json
import multiprocessing
import os
import re
import signal
import sys
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest
from _pytest.runner import runtestprotocol

ROOT = Path(__file__).resolve().parents[1]
LOGIC = [ROOT / "tfit" / folder for folder in ("fitting", "identification", "series")]
HANG_S = 40  # a mutant that keeps the tests busy for so long counts as noticed
TICK_S = 0.01  # of the processor's clock


class Mutant(NamedTuple):
    name: str  # has no line number, so that the record outlives edits elsewhere in the file
    file: Path
    line: int
    function: str  # with its file


class Switches:
    """Every wrapped condition calls `decide`. Mutant 2n holds condition n false, and mutant 2n + 1 holds it true."""

    def __init__(self) -> None:
        self.mutants: list[Mutant] = []
        self.active: int | None = None
        self.felt: set[int] = set()  # the mutants that would have changed an outcome so far

    def decide(self, number: int, value: Any) -> Any:
        is_mask = isinstance(value, np.ndarray) and value.dtype == bool and value.ndim > 0
        if not is_mask and hasattr(value, "__array__") and np.ndim(value):  # such as a column of pandas
            return value
        for held in (False, True):
            if (value != held).any() if is_mask else bool(value) != held:
                self.felt.add(2 * number + held)
                if self.active == 2 * number + held:
                    return np.full_like(value, held) if is_mask else held
        return value


class Wrapper(ast.NodeTransformer):
    """Wraps the conditions in a module's functions: comparisons of size, and each clause of an `if` or an `and`."""

    def __init__(self, file: Path, mutants: list[Mutant]) -> None:
        self._file, self._mutants, self._function = file, mutants, ""
        self._clauses: set[ast.AST] = set()
        self._repeats = Counter[str]()

    def visit(self, node: ast.AST) -> ast.AST:
        outer = self._function
        if isinstance(node, ast.FunctionDef):
            if any(ast.unparse(decorator).startswith(("compiled", "numba")) for decorator in node.decorator_list):
                return node  # Numba cannot compile a switch
            self._function = f"{self._file.as_posix()} {node.name}"
        self._clauses.update(self._list_clauses(node))
        is_threshold = isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Lt | ast.LtE | ast.Gt | ast.GtE)
        is_clause = node in self._clauses and not isinstance(node, ast.BoolOp | ast.UnaryOp)
        text = ast.unparse(node) if self._function and (is_threshold or is_clause) else None
        self.generic_visit(node)
        self._function = outer
        return self._wrap(node, text) if text else node

    def _list_clauses(self, node: ast.AST) -> list[ast.expr]:
        match node:
            case ast.If(test=test):
                return [test]
            case ast.BoolOp(op=op, values=values) if isinstance(op, ast.And) or node in self._clauses:
                return values
            case ast.UnaryOp(op=ast.Not(), operand=operand) if node in self._clauses:
                return [operand]
        return []

    def _wrap(self, node: Any, text: str) -> ast.Call:
        name = f"{self._function}: {text}"
        self._repeats[name] += 1
        name += "'" * (self._repeats[name] - 1)
        call = ast.Call(ast.Name("_decide", ast.Load()), [ast.Constant(len(self._mutants) // 2), node], [])
        self._mutants += [
            Mutant(f"{name} -> {held}", self._file, node.lineno, self._function) for held in (False, True)
        ]
        return ast.fix_missing_locations(ast.copy_location(call, node))


def install_switches() -> Switches:
    """From now on, the modules of LOGIC are imported with their conditions wrapped."""
    switches, codes, get_code = Switches(), {}, SourceFileLoader.get_code
    for file in sorted(file for folder in LOGIC for file in folder.rglob("*.py")):
        tree = Wrapper(file.relative_to(ROOT), switches.mutants).visit(ast.parse(file.read_text("utf-8")))
        codes[str(file)] = compile(tree, file, "exec")
    SourceFileLoader.get_code = lambda loader, name: codes.get(loader.path) or get_code(loader, name)
    builtins._decide = switches.decide
    return switches


def run_in_fork(job: Callable[[], Any], most_s: float | None = None) -> Any:
    """What the job returns; None if it hangs or dies. Any workers that it has started end with it."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    if not (child := os.fork()):
        try:
            os.setsid()
            sender.send(job())
        finally:
            os._exit(0)
    sender.close()
    try:
        return receiver.recv() if receiver.poll(most_s) else None
    except EOFError:
        return None
    finally:
        with suppress(ProcessLookupError):
            os.killpg(child, signal.SIGKILL)
        os.waitpid(child, 0)


def count_cpu_s() -> float:
    return sum(os.times()[:4])


def passes(test: pytest.Item, following: pytest.Item | None) -> bool:
    return not any(report.failed for report in runtestprotocol(test, log=False, nextitem=following))


class Study:
    """A pytest plugin that takes over once the tests are collected."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args, self._switches = args, install_switches()
        stored = json.loads(args.record.read_text("utf-8")) if args.record.exists() else {}
        self._tests: dict[str, dict[str, Any]] = stored.get("tests", {})
        self._noticed_by: dict[str, str] = stored.get("noticed_by", {})

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        import tfit

        # Each fork would otherwise load the kernels and the line lists anew.
        tfit.fit(tfit.example("messy_synthetic.txt"))
        tfit.fit_series([tfit.example("cn_synthetic.csv")] * 3, "CN")
        gc.freeze()  # or each fork's collector would touch, and so copy, all of that
        self._tests |= run_in_fork(lambda: self._record([t for t in session.items if t.nodeid not in self._tests]))
        self._save()
        feeling = defaultdict[str, list[pytest.Item]](list)
        for test in session.items:
            for name in self._tests.get(test.nodeid, {}).get("felt", ()):
                feeling[name].append(test)
        for target in self._args.targets:
            verdicts = Counter(
                self._try_mutant(number, self._rank_tests(mutant, feeling))
                for number, mutant in enumerate(self._switches.mutants)
                if (ROOT / mutant.file).is_relative_to(target.resolve()) and re.search(self._args.match, mutant.name)
            )
            print(f"{target}: {verdicts.total()} tried, {dict(verdicts)}", flush=True)
            self._save()
        return True

    def _record(self, tests: list[pytest.Item]) -> dict[str, dict[str, Any]]:
        """For each test that passes, its duration and the mutants that would change its course."""
        records, switches = {}, self._switches
        for test, following in zip(tests, [*tests[1:], None], strict=False):
            switches.felt, started_s = set(), count_cpu_s()
            if passes(test, following):
                felt = [switches.mutants[number].name for number in switches.felt]
                records[test.nodeid] = {"seconds": count_cpu_s() - started_s, "felt": felt}
            else:
                print(f"{test.nodeid} fails with no mutant, and is left out.", flush=True)
        return records

    def _rank_tests(self, mutant: Mutant, feeling: dict[str, list[pytest.Item]]) -> list[pytest.Item]:
        """Those that feel it, the nearest and quickest first.

        A test is near if it has noticed another mutant of this function, or takes a path through it that few others do.
        """
        kin = [other.name for other in self._switches.mutants if other.function == mutant.function]
        proven = {self._noticed_by.get(name) for name in kin}
        crowds = sorted((feeling[name] for name in kin), key=len, reverse=True)
        smallest_crowd = {test: len(crowd) for crowd in crowds for test in crowd}

        def rank(test: pytest.Item) -> tuple[bool, float]:
            return test.nodeid not in proven, smallest_crowd[test] * (self._tests[test.nodeid]["seconds"] + TICK_S)

        return sorted(feeling[mutant.name], key=rank)

    def _try_mutant(self, number: int, tests: list[pytest.Item]) -> str:
        mutant = self._switches.mutants[number]
        if mutant.name in self._noticed_by:
            return "noticed"
        outcome = run_in_fork(lambda: self._run_tests(number, tests), HANG_S) if tests else (0, "")
        passed, failed = outcome or (0, "a hang or a crash")
        if failed:
            self._noticed_by[mutant.name] = failed
            return "noticed"
        print(f"{mutant.name}  (line {mutant.line}; passed {passed} of {len(tests)} tests)", flush=True)
        return "survived" if tests else "never felt"

    def _run_tests(self, number: int, tests: list[pytest.Item]) -> tuple[int, str]:
        """How many passed within the allowance, and the one that failed, if any."""
        self._switches.active, passed = number, 0
        for test, following in zip(tests, [*tests[1:], None], strict=True):
            if not passes(test, following):
                return passed, test.nodeid
            passed += 1
            if count_cpu_s() > self._args.seconds:  # a fork's clock starts at zero
                break
        return passed, ""

    def _save(self) -> None:
        self._args.record.parent.mkdir(parents=True, exist_ok=True)
        self._args.record.write_text(json.dumps({"tests": self._tests, "noticed_by": self._noticed_by}), "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "targets", nargs="+", type=Path, help="folders or files in tfit's fitting, identification or series"
    )
    parser.add_argument("--tests", nargs="+", default=["tests"], help="folders or files of tests")
    parser.add_argument("--match", default="", help="try only mutants whose line of output holds this pattern")
    parser.add_argument("--seconds", type=float, default=2.0, help="a mutant faces no further test after so long")
    parser.add_argument("--record", type=Path, default=ROOT / "build" / "mutation.json")
    args = parser.parse_args()
    sys.path.insert(0, str(ROOT))
    sys.exit(pytest.main([*args.tests, "--quiet", "--tb=no", "--capture=sys"], plugins=[Study(args)]))


if __name__ == "__main__":
    main()
