"""List the sets of constants, with their ranges, sources and checks.

examples:
  fit-spectrum datasets                 every bundled dataset
  fit-spectrum datasets CN              those of one system
  fit-spectrum datasets n2p-coupled     one in full: the source of every table and the range of every level
  fit-spectrum datasets my-system.toml  check your own file
"""

import argparse
import json
import textwrap
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tfit.molecule.dataset import Dataset


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="a system, a bundled dataset or your own file")
    parser.add_argument("--system", metavar="S", help="only the datasets of this system")
    parser.add_argument("--json", action="store_true", help="one JSON object a dataset, in full")


def run(args: argparse.Namespace) -> int:
    from tfit.molecule.catalogue import dataset_names, find_dataset, load_lines, systems

    in_full = args.name is not None and args.name.lower() not in map(str.lower, systems())
    names = [args.name] if in_full else dataset_names(args.name or args.system)
    defaults = {find_dataset(system) for system in systems()}
    for name in names:
        dataset = find_dataset(args.system, name)
        facts = _facts(dataset) | {"default": dataset in defaults}
        if in_full:
            facts["lines"] = len(load_lines(dataset))
        print(json.dumps(facts) if args.json else _text(facts, in_full))
    return 0


def _facts(dataset: "Dataset") -> dict[str, Any]:
    from tfit.molecule.dataset import KINDS

    summary, *levels = KINDS[dataset.kind].describe(dataset.constants)
    keys = ("name", "system", "title", "digest", "windows_nm", "citations", "checked", "not_checked", "alternatives")
    own = {key: getattr(dataset, key) for key in keys}
    return {"format": 1, **own, "range": summary, "sources": dataset.sources, "levels": levels}


def _text(facts: dict[str, Any], in_full: bool) -> str:
    entries = {
        "": [facts["title"]],
        "range": [facts["range"]],
        "windows": [", ".join(f"{low:g}-{high:g}" for low, high in facts["windows_nm"]) + " nm"],
        "cite": facts["citations"],
        "checked": [facts["checked"] or "nothing is stated"],
        "not checked": [facts["not_checked"] or "nothing is stated"],
    }
    if in_full:
        entries |= {key: facts[key] for key in ("alternatives", "sources", "levels")} | {"lines": [str(facts["lines"])]}
    rows = [f"{facts['name']}  ({facts['system']}{', default' * facts['default']})"]
    for label, texts in entries.items():
        for i, text in enumerate(texts):
            first = f"  {label if i == 0 else '':<14}"
            rows.append(textwrap.fill(text, 110, initial_indent=first, subsequent_indent=" " * 18))
    return "\n".join(rows) + "\n"
