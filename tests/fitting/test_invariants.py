"""What must never change the answer."""

import contextlib
import inspect
import re
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mixtures import band, codes, counted, line

import tfit
from tfit.fitting.diagnostics.registry import Trouble
from tfit.fitting.options import OPTIONS, READING
from tfit.fitting.problem import pixels
from tfit.fitting.solver.bank import bank
from tfit.radiation import components

X = np.linspace(378, 392.5, 240)
Y = counted(X, band("CN", X, 0.2) + 0.5 * band("N2", X, 0.2) + 0.4 * line(X, 391.0, 0.2)).intensity
few = settings(max_examples=6)


@pytest.fixture(scope="module")
def reference():
    return tfit.fit((X, Y), "CN").Tr


def same(found, reference):
    return abs(found.value - reference.value) < 0.15 * reference.sigma and 0.9 < found.sigma / reference.sigma < 1.1


@few
@given(
    st.floats(-25, 25), st.booleans(), st.sampled_from([1, 10]), st.sampled_from(["pair", "array", "frame", "masked"])
)
def test_scale_direction_unit_and_container(reference, decades, falling, per_nm, container):
    x, y = (each[:: -1 if falling else 1] for each in (X * per_nm, Y * 10.0**decades))
    given_ = {
        "pair": (list(x), list(y)),
        "array": np.c_[x, y],
        "frame": pd.DataFrame({"wavelength": x, "counts": y}),
        "masked": np.ma.column_stack([x, y]),
    }
    assert same(tfit.fit(given_[container], "CN").Tr, reference)


@pytest.mark.parametrize("factor", [3.0, 1e-3, 7e5])
def test_the_sigma_of_correlated_noise_does_not_depend_on_the_unit_of_the_counts(factor):
    y = Y + 0.01 * Y.max() * np.convolve(np.random.default_rng(0).standard_normal(X.size), np.ones(6) / 3, "same")
    first, second = (tfit.fit((X, y * each), ["CN", "N2"]).parameters["Tr_CN"].sigma for each in (1, factor))
    assert second == pytest.approx(first, rel=1e-5)


@few
@given(st.floats(1, 2000), st.floats(4, 30), st.sampled_from(["Tr", "Tv", "scale", "slit_gauss_nm"]))
def test_a_bound_that_is_not_reached(reference, lowest_K, decades, name):
    result = tfit.fit((X, Y), "CN", bounds={name: (lowest_K if name[0] == "T" else None, 10.0 ** (decades + 2))})
    assert same(result.Tr, reference) and "at_bound" not in codes(result)


@few
@given(st.permutations(["CN", "N2"]), st.permutations([("Tr_N2", (300, 900)), ("Tr", (200, None))]))
def test_the_order_of_systems_and_of_bounds(reference, systems, bounds):
    assert same(tfit.fit((X, Y), systems, bounds=dict(bounds))["CN"].Tr, reference)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": {"slit_gauss_nm": (0.25, 1)}},
        {"bounds": {"scale": (None, 1e-3)}},
        {"bounds": {"optical_depth": (1, 5)}, "self_absorption": True},
    ],
    ids=str,
)
def test_a_parameter_pressed_against_the_users_bound_is_flagged(options):
    spectrum = counted(X, band("CN", X, 0.2))
    if "scale" in options["bounds"]:
        options = {"bounds": {"scale": (None, 0.98 * tfit.fit(spectrum, "CN").parameters["scale"].value)}}
    assert "at_bound" in codes(tfit.fit(spectrum, "CN", **options))


WRONG = [object(), "?", -1, 1e400, [], [[1, 2], 3], {"Tr": "hot"}, {3: 4}, np.ones((2, 3)), np.array(1.5), b"CN", 1j]


@pytest.mark.parametrize("name", [*OPTIONS, *READING, "system", "spectrum"])
def test_an_option_of_the_wrong_type_works_or_is_an_input_error(name):
    x, flat = X[:40] + 7, np.zeros(40)
    for wrong in WRONG:
        with contextlib.suppress(tfit.InputError):
            assert (
                tfit.fit(**{"spectrum": (x, flat), "system": "CN", "model": "plain"} | {name: wrong}).status == "failed"
            )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fwhm_nm": 0.0001}, "at least 0.05 of a pixel"),
        ({"tie": {"Tv": "(9**9999)**9999"}}, "cannot be computed"),
        ({"tie": {"Tv": "Tr**20000"}}, "cannot be computed"),
        ({"tie": {"Tv": "+".join(["Tr"] * 400)}}, "limit of 300"),
        ({"fix": {"shift_nm": 1e9}}, "up to 50 nm"),
    ],
)
def test_what_is_past_a_limit_is_refused(options, cause):
    with pytest.raises(tfit.InputError, match=cause):
        tfit.fit((X, Y), "CN", **options)


def test_free_populations_on_too_many_pixels_are_refused_before_any_fit(monkeypatch):
    monkeypatch.setattr("tfit.fitting.choice.choose._fit_windows_apart", None)
    x = np.linspace(380, 390, 200_000)
    with pytest.raises(tfit.InputError, match="20,000 points"):
        tfit.fit((x, np.ones(x.size)), "CN", populations="rotational")


def test_an_interrupt_leaves_numpys_error_state_as_it_was(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("lmfit.minimizer.scipy_leastsq", interrupt)
    before = np.geterr()
    with pytest.raises(KeyboardInterrupt):
        tfit.fit((X, Y), "CN")
    assert np.geterr() == before


def test_fits_in_threads_do_not_disturb_each_other(reference):
    found = []
    threads = [threading.Thread(target=lambda: found.append(tfit.fit((X, Y), "CN").Tr)) for _ in range(2)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert found == [reference] * 2


@pytest.mark.parametrize(
    "function", [tfit.fit, tfit.fit_joint, tfit.fit_series, tfit.compare, tfit.explore, tfit.model]
)
def test_each_function_shows_its_keywords(function):
    assert {"fwhm_nm", "intensity"} <= inspect.signature(function).parameters.keys()
    assert "fwhm_nm: The FWHM" in function.__doc__


def test_the_manual_lists_every_flag_of_the_registry():
    pages = "".join(each.read_text(encoding="utf-8") for each in (Path(__file__).parents[2] / "docs").glob("*.md"))
    assert {each.value[0] for each in Trouble} - set(re.findall(r"`(\w+)`", pages)) == set()


@pytest.mark.parametrize(
    "options", [{"mask": (388.0, 388.5)}, {"baseline": 3}, {"bounds": {"shift_nm": (0.0, 0.4)}}, {"fwhm_nm": 0.2}]
)
def test_the_fits_before_a_fit_do_not_change_it(options):
    def numbers():
        return {name: (each.value, each.sigma) for name, each in tfit.fit((X, Y), "CN", **options).parameters.items()}

    def forget():
        for cache in (bank, components._recent_sticks, pixels._axis):
            cache.cache_clear()

    forget()
    alone = numbers()
    forget()
    tfit.fit((X, Y[::-1]), "CN")
    tfit.fit((X, Y), "CN", baseline=5)
    assert numbers() == alone


def test_a_later_fit_leaves_lmfits_result_of_an_earlier_one():
    first = tfit.fit((X, Y), "CN")
    tfit.fit((X, Y), "CN", bounds={"Tr": (100, 1500)})
    Tr = first.lmfit.params["Tr"]
    assert (Tr.value, Tr.vary, Tr.max) == (pytest.approx(first.Tr.value), True, 50_000)
    assert Tr.stderr == pytest.approx(first.Tr.sigma_plain, rel=0.1)
