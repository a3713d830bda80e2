"""Finding, reading and caching datasets, and their two commands."""

import copy
import json
import pickle
import re
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from tfit.cli.main import main
from tfit.errors import InputError
from tfit.molecule import catalogue
from tfit.molecule.cache import load_cached_lines
from tfit.molecule.catalogue import load_dataset_text
from tfit.molecule.dataset import parse_dataset
from tfit.molecule.diatomic import build_lines, describe_levels
from tfit.molecule.systems import list_dataset_names, systems
from tfit.physics import find_dataset, load_lines

FROZEN = Path(__file__).parents[1] / "frozen" / "dataset_format1.toml"
TEXT = FROZEN.read_text(encoding="utf-8")


def saved(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "mine.toml"
    path.write_text(text, encoding=encoding)
    return path


def test_format_1_opens_whole():
    dataset = find_dataset("xy+", FROZEN)
    upper = dataset.constants.upper
    assert (dataset.name, dataset.system, dataset.mass_amu) == ("dataset_format1", "XY+", 20)
    assert dataset.windows_nm == ((480, 505), (520, 560))
    assert (dataset.checked, dataset.not_checked, len(dataset.sources)) == ("Nothing.", "Everything.", 11)
    assert [(level["B"], level.J_fit, level.J_max) for level in upper.levels] == [(2, 20.5, 40.5), (1.98, -1, 30.5)]
    assert (upper.dissociation_cm, upper.dunham.Y[1, 1], upper.crossings[0].dE_max) == (30000, -0.02, 0.5)
    table = load_lines(dataset).to_frame()
    first = table.query("v_upper == 1 and J_upper == 0.5 and branch == 'P1'").iloc[0]
    assert first.wavenumber == pytest.approx(22000 - 1900 - 2 * 1.88, abs=1e-4)
    assert pytest.approx(4e6 * 2 / 3, rel=0.001) == first.A
    assert (first.g_upper, first.extrapolated) == (2 * 10, True)
    assert table.branch.str.endswith("*").any()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "`format` is 2, but this tfit reads format 1"),
        ("format = 1", "", "`format` is missing"),
        ("format = 1", "format = = 1", "not valid TOML"),
        ("J_max = 40.5", "Jmax = 40.5", "`upper.Jmax` is not a known key (did you mean J_max?)"),
        ('"gammaD"', '"gamaD"', "`upper.levels.first.columns` has 'gamaD'"),
        ('"gammaD"', '"A"', "`upper.levels.first.columns` has 'A'"),
        ("[0, 0, 1.9, 6e-6]", "[0, 0, 1.9]", "`lower.levels.only.rows[0]` has 3 numbers for 4 columns"),
        ("[0, 0, 1.9, 6e-6]", "[0, 0, nan, 6e-6]", "`lower.levels.only.rows[0]` must be a list of numbers"),
        ("[0, 0, 1.9, 6e-6]", "[0, 0, -1.9, 6e-6]", "positive B for v = 0"),
        ("[1, 1900,", "[0, 1900,", "`lower.levels.only.rows[1].v` repeats"),
        ("X2Sigma_g+", "X2Sigma_g", "`lower.term` is 'X2Sigma_g', not a term"),
        ("X2Sigma_g+", "X2Sigma_u+", "one state must be g and the other u"),
        ("nuclear_spin = 1.5", "", "`molecule.nuclear_spin` is missing"),
        ('obtained = "recovered"', "", "`upper.dissociation.obtained` is missing"),
        ("[0, 7, -2.0", "[0, 8, -2.0", "`upper.perturber.couplings.rows[0].v_perturber`"),
        ("10.5, 0.5]", "10, 0.5]", "`upper.crossings.rows[0].J_pert`"),
        ("[1e7, 3e6]", "[-1e7]", "`strengths.A.0` has a negative A"),
        ("[480.0, 505.0]", "[505.0, 480.0]", "`windows_nm`"),
        ('kind = "diatomic"', 'based_on = "cn-broke2014"', "did you mean cn-brooke2014?"),
        ('"hamiltonian"', '"dunham"', "`lower.dunham` is missing"),
    ],
)
def test_a_faulty_file_is_refused_with_its_key(tmp_path, old, new, message):
    assert old in TEXT
    with pytest.raises(InputError, match=re.escape(message)):
        find_dataset(None, saved(tmp_path, TEXT.replace(old, new)))


def places(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    for key, child in children:
        yield (*path, key)
        yield from places(child, (*path, key))


VALUES = tomllib.loads(TEXT)
JUNK = [None, 0, -1, 0.5, 3, 1e9, -1e20, 10**18, float("inf"), True, "", "x", "2Pi", [], [[]], [1], {}, {"x": 1}]


@settings(max_examples=250)
@given(st.sampled_from(list(places(VALUES))), st.sampled_from(JUNK))
def test_any_one_wrong_value_gives_lines_or_one_clear_error(path, junk):
    node = values = copy.deepcopy(VALUES)
    for key in path[:-1]:
        node = node[key]
    if junk is None:
        del node[path[-1]]
    else:
        node[path[-1]] = junk
    try:
        molecule = parse_dataset("mine", tomli_w.dumps(values), lambda name: "").constants
        assert describe_levels(molecule)
        found = build_lines(molecule)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(found.A).all() and np.all(found.wavenumber_cm > 0)


def test_a_dataset_can_override_part_of_another(tmp_path):
    text = 'format = 1\ntitle = "Mine"\nbased_on = "oh-yousefi2018"\n[strengths.A]\n0 = [2.934e6]\n'
    mine, base = (load_lines(find_dataset("OH", name)) for name in (saved(tmp_path, text, "utf-8-sig"), None))
    mine, base = (found.select(found.v_upper == found.v_lower) for found in (mine, base))
    np.testing.assert_allclose(mine.A / base.A, np.where(base.v_upper == 0, 2, 1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_opens_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "mine.toml"
    path.write_bytes(TEXT.replace("Nothing.", "Ångström").replace("\n", "\r\n").encode(encoding))
    assert find_dataset(None, path).checked == "Ångström"


def test_a_dataset_of_61_by_61_bands_is_refused_at_once():
    def state(term, T):
        rows = [[v, T + 300 * v, 1.0] for v in range(61)]
        return {"term": term, "levels": {"all": made_up | {"columns": ["v", "T", "B"], "rows": rows}}}

    made_up = {"obtained": "predicted", "source": "Synthetic."}
    strengths = made_up | {"A": {str(v): [1e5] * 61 for v in range(61)}}
    values = {"format": 1, "based_on": "no-danielak1997", "without": ["upper", "lower"], "title": "Synthetic"}
    values |= {"upper": state("A2Sigma+", 40_000), "lower": state("X2Pi", 0), "strengths": strengths}
    start = time.process_time()
    with pytest.raises(InputError, match=r"3,721 bands .* the limit is 1,500,000"):
        load_lines(load_dataset_text("huge", tomli_w.dumps(values)))
    assert time.process_time() - start < 1


def test_an_edited_file_is_read_again(tmp_path):
    before = find_dataset(None, saved(tmp_path, TEXT))
    after = find_dataset(None, saved(tmp_path, TEXT.replace("[1e7, 3e6]", "[2e7, 3e6]")))
    assert before != after
    assert load_lines(after).A.max() == pytest.approx(2 * load_lines(before).A.max())


def test_a_dataset_is_a_value_and_its_lines_are_shared():
    dataset = find_dataset("oh")
    assert {pickle.loads(pickle.dumps(dataset))} == {dataset}
    assert load_lines(pickle.loads(pickle.dumps(dataset))) is load_lines(dataset)
    with pytest.raises(ValueError, match="read-only"):
        load_lines(dataset).A[0] = 0


@pytest.mark.parametrize(
    ("system", "dataset", "message"),
    [
        ("CN-rde", None, "did you mean CN-red?"),
        ("CN", "cn-huber", "did you mean cn-huber1979?"),
        ("CN", "c2-dunham", "is for C2, not for CN"),
        ("CN", "missing.toml", "missing.toml cannot be read"),
        (None, None, "Name a system"),
    ],
)
def test_wrong_names(system, dataset, message):
    with pytest.raises(InputError, match=re.escape(message)):
        find_dataset(system, dataset)


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Loads one list through an empty cache, and gives how often it has had to be built."""
    monkeypatch.setenv("TFIT_CACHE_DIR", str(tmp_path / "cache"))
    built, calls = build_lines(find_dataset(None, FROZEN).constants), []

    def load(key="key"):
        found = load_cached_lines(key, lambda: calls.append(key) or built)
        pd.testing.assert_frame_equal(found.to_frame(), built.to_frame())
        assert (found.mass_amu, found.same_state) == (20, False)
        return len(calls)

    return load


def test_the_cache_is_keyed_by_content_and_version(builds, monkeypatch):
    assert [builds(), builds(), builds("other")] == [1, 1, 2]
    monkeypatch.setattr("tfit.__version__", "99")
    assert builds() == 3


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:5000], lambda b: b[:900] + b"garbage!" + b[908:]])
def test_a_damaged_cache_is_rebuilt(builds, tmp_path, damage):
    builds()
    (path,) = tmp_path.rglob("*.npy")
    path.write_bytes(damage(path.read_bytes()))
    assert [builds(), builds()] == [2, 2]


def test_a_cache_that_cannot_be_written_is_done_without(builds, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way", encoding="utf-8")
    assert [builds(), builds()] == [1, 2]


def test_writers_at_the_same_time_leave_one_whole_file(builds, tmp_path):
    with ThreadPoolExecutor(4) as pool:
        count = max(pool.map(builds, ["key"] * 8))
    assert builds() == count
    assert len(list((tmp_path / "cache" / "tables").iterdir())) == 1


def test_the_lines_command(tmp_path, capsys):
    assert main(["lines", "--system", "cn", "--window", "388:389", "-o", str(tmp_path / "lines.csv")]) == 0
    table = pd.read_csv(tmp_path / "lines.csv")
    assert (
        " ".join(table.columns[:10])
        == "wavenumber wavelength_air_nm v_upper v_lower J_upper J_lower branch A g_upper E_upper"
    )
    assert table.wavelength_air_nm.between(388, 389).all()
    assert table.query("v_upper == v_lower == 0").wavelength_air_nm.max() == pytest.approx(388.34, abs=0.005)
    assert main(["lines", "--system", "CN", "--window", "388"]) == 2
    assert "LO:HI" in capsys.readouterr().err


def test_the_datasets_command(capsys):
    assert main(["datasets", "--json"]) == 0
    listed = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert tuple(entry["name"] for entry in listed) == list_dataset_names()
    assert main(["datasets"]) == 0
    rows = capsys.readouterr().out.splitlines()[1:-2]
    assert [row.split()[0] for row in rows] == list(systems()) and max(map(len, rows)) <= 100
    assert main(["datasets", "Angstrom"]) == 0
    assert "gives no Tv" in capsys.readouterr().out
    assert main(["datasets", "oh-lifbase"]) == 0
    assert "A2Sigma+ v = 0: determined to J = 30.5, built to N = 41 (J_max)" in capsys.readouterr().out


def test_a_dataset_from_the_cache_is_that_of_its_file():
    cached = catalogue._load_bundled.__wrapped__(catalogue.find_dataset("AlO").name)
    parsed = catalogue.load_dataset_text(cached.name, cached.text)
    assert cached == parsed
    assert cached.constants.band_A == parsed.constants.band_A


def test_a_dataset_given_as_the_system_is_pointed_to_its_option():
    with pytest.raises(InputError, match="cn-dunham is a dataset"):
        find_dataset("cn-dunham")
