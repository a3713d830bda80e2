"""The examples in the docs and the docstrings run, and what the docs point at exists."""

import doctest
import re

import matplotlib.pyplot as plt
import pytest
from run_examples import EXAMPLE, PAGES, ROOT, run

import tfit

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def in_an_empty_folder_without_rendering(tmp_path, monkeypatch):
    """Figures are still built. Rendering them is slow, and has tests of its own."""
    monkeypatch.chdir(tmp_path)
    for method in ("savefig", "draw_without_rendering"):
        monkeypatch.setattr(plt.Figure, method, lambda *_, **__: None)


def leading_answers(text):
    """The first two values, with their errors, of each output that a page shows."""
    outputs = (example["output"] or "" for example in EXAMPLE.finditer(text))
    return [
        (float(value), float(error))
        for output in outputs
        for value, error in re.findall(r"([\d.]+) ± (\d+(?:\.\d+)?)", output)[:2]
    ]


@each_page
def test_examples_run_and_give_the_answers_shown(page, tmp_path):
    shown, today = leading_answers(page.read_text(encoding="utf-8")), leading_answers(run(page, tmp_path))
    expected = [pytest.approx(value, abs=error) for value, error in shown]
    assert [value for value, _ in today] == expected, f"Run python docs/run_examples.py {page.relative_to(ROOT)}"


@pytest.mark.parametrize("name", tfit.__all__)
def test_public_names_are_in_the_reference_with_true_examples(name):
    assert re.search(rf":: tfit\.{name}\b", (ROOT / "docs" / "api.rst").read_text(encoding="utf-8"))
    public, runner = getattr(tfit, name), doctest.DocTestRunner()
    for docstring in doctest.DocTestFinder().find(public, globs={"tfit": tfit, name: public}):
        runner.run(docstring)
    plt.close("all")
    assert runner.tries
    assert not runner.failures


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), anchor


def test_the_architecture_names_real_files_and_functions():
    names = re.findall(r"`([\w./]+)`", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"))
    files = [*(ROOT / "tfit").rglob("*.py"), *(ROOT / "docs").glob("*.py")]
    paths = [name for name in names if name.endswith(".py")]
    assert [path for path in paths if not ((ROOT / path).is_file() or any(file.match(path) for file in files))] == []
    words = {word for file in files for word in re.findall(r"\w+", file.read_text(encoding="utf-8"))}
    identifiers = [name.split(".")[-1] for name in names if name not in paths and "/" not in name and "_" in name]
    assert set(identifiers) - words == {"TFIT_SHARED"}


def test_the_papers_table_names_real_code_and_tests():
    text = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    tests = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "tests").rglob("test_*.py"))
    assert [name for name in re.findall(r"`(test_\w+)`", text) if f"def {name}(" not in tests] == []
    assert [name for name in re.findall(r"`(\w+/\w+\.py)`", text) if not (ROOT / "tfit" / name).is_file()] == []
