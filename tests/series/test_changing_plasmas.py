"""A series loses nothing to its shared models: each row is its frame's own fit, however the frames arrive."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tfit
from tfit.fitting.frames import frames
from tfit.fitting.frames.choose import choose_models
from tfit.fitting.frames.outline import Peaks, add_peaks
from tfit.fitting.frames.watched import find_searched_peaks
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.problem.pose import load_fit_emitters
from tfit.fitting.settings import Settings
from tfit.radiation.components import BandSystem
from tfit.radiation.model import Model, Optics
from tfit.series import watch

WIDE_NM, NARROW_NM = np.linspace(370, 520, 1500), np.linspace(380, 392, 400)
BAND_NM = np.linspace(383, 389.5, 400)
RANGES = [
    (WIDE_NM, 0.3, ("CN", "C2")),
    (NARROW_NM, 0.1, ("CN", "N2+")),
    (np.linspace(302, 340, 600), 0.2, ("OH", "NH")),
]


def draw_frame(rng, x, fwhm_nm, peaks, Tr=3500, drift_nm=0.0, lines_nm=()):
    """Synthetic counts. `peaks` are the heights of the systems, by name."""
    y = np.full(x.size, 100.0)
    for system, peak in peaks.items():
        y += peak * tfit.simulate(system, Tv=5000, Tr=Tr, fwhm_nm=fwhm_nm, wavelength_nm=x - drift_nm).intensity
    for at_nm, height in lines_nm:
        y += height * 0.5 ** (2 * (x - at_nm) / fwhm_nm) ** 2
    return tfit.Spectrum(x, rng.poisson(y))


def draw_series(seed, count=6):
    """One system fades a hundredfold or goes, another comes or stays away, and the axis drifts."""
    rng = np.random.default_rng(seed)
    x, fwhm_nm, systems = RANGES[seed % len(RANGES)]
    first, second = rng.permutation(systems).tolist()
    light, drift_nm = np.geomspace(4e4, 4e4 / rng.choice([1, 100]), count), rng.uniform(-2, 2) * fwhm_nm
    leaves, comes = rng.integers(count // 2, count + 2), rng.integers(1, count - 1)
    share, spectra = rng.choice([0.3, 2.0]), []
    for at in range(count):
        peaks = {first: light[at] * (at < leaves), second: share * light[at] * (at >= comes)}
        spectra.append(draw_frame(rng, x, fwhm_nm, peaks, 4000 - 1500 * at / count, drift_nm * at / count))
    return spectra


def assert_rows_are_own_fits(table, own_fits):
    assert [set(each.split()) for each in table.systems] == [set(each.systems) for each in own_fits]
    for (_, row), own in zip(table.iterrows(), own_fits, strict=True):
        for system, found in own.systems.items():
            ending = "_" + system.replace("+", "p") if len(table.attrs["systems"]) > 1 else ""
            if found.Tr.value is not None:
                bar = max(found.Tr.sigma, row[f"Tr{ending}_sigma"])
                assert row[f"Tr{ending}"] == pytest.approx(found.Tr.value, abs=bar)


def mark_study(seed):
    reason = "one frame's own survey picks other windows or sequences, and its row lies just over a bar away"
    return pytest.param(seed, marks=[pytest.mark.study, pytest.mark.xfail(seed == 29, reason=reason)])


@pytest.mark.parametrize("seed", [0, 1, *map(mark_study, range(2, 30))])
def test_every_row_is_the_frames_own_fit(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "QUIET_S", 0.0)
    for number, each in enumerate(draw_series(seed, 4 if seed < 2 else 6)):
        np.savetxt(tmp_path / f"{number}.txt", np.c_[each.wavelength_nm, each.intensity], header="nm counts")
    own_fits = [tfit.fit(each) for each in sorted(tmp_path.iterdir())]
    with ThreadPoolExecutor(2) as workers:
        assert_rows_are_own_fits(tfit.fit_series(tmp_path, executor=workers), own_fits)
    assert_rows_are_own_fits(tfit.fit_series(tmp_path, watch=True, idle_s=0.01), own_fits)
    fitter = tfit.Fitter()
    for own in reversed(own_fits):
        live = fitter.fit(own.spectrum)
        assert set(live.systems) == set(own.systems)
        for system, found in own.systems.items():
            if found.Tr.value is not None:
                bar = max(found.Tr.sigma, live[system].Tr.sigma)
                assert live[system].Tr.value == pytest.approx(found.Tr.value, abs=bar)


def draw_odd_plasma(kind, size):
    """CN with a hot group, with self-absorption, or with levels off their Boltzmann share; none of them at size 0."""
    common = {"Tv": 6000, "fwhm_nm": 0.1, "wavelength_nm": BAND_NM}
    if kind == "Tr_hot":
        return sum(share * tfit.simulate("CN", Tr=Tr, **common).intensity for share, Tr in ((1, 800), (2 * size, 6000)))
    if kind == "optical_depth":
        return tfit.simulate("CN", Tr=3000, optical_depth=8 * size, **common).intensity
    settings = Settings.of("CN")
    band = BandSystem("CN", load_fit_emitters(settings.datasets[0], "air", settings), levels=((1, "down"), (2, "up")))
    values = {"Tv": 6000, "Tr": 3000, "slit_gauss_nm": 0.1, "down": -size, "up": size}
    return Model([band], Optics(BAND_NM), 0.1)(values).shapes[0]


@pytest.mark.parametrize("kind", ["Tr_hot", "optical_depth", "populations"])
@pytest.mark.parametrize(("sizes", "ripple"), [((0, 0.5), 0.0), ((0, 0.5), 0.04), ((0.5, 0), 0.04)])
def test_a_term_of_the_plasma_comes_and_goes_as_in_the_frames_own_fit(kind, sizes, ripple):
    """A ripple of the response makes every frame a real one, with a misfit in which the term could hide."""
    rng, response = np.random.default_rng(0), 1 + ripple * np.sin(BAND_NM * 23) * np.sin(BAND_NM * 7)
    lights = [draw_odd_plasma(kind, size) for size in sizes]
    spectra = [tfit.Spectrum(BAND_NM, rng.poisson(300 + 4e4 * response * y / y.max())) for y in lights]
    table, own = tfit.fit_series(iter(spectra), "CN"), tfit.fit(spectra[1], "CN")
    assert bool(getattr(own["CN"], kind)) == bool(sizes[1])
    assert list(table[kind.replace("populations", "population_v1")].notna()) == [bool(size) for size in sizes]
    assert table.Tr[1] == pytest.approx(own.Tr.value, abs=own.Tr.sigma)


def test_a_frame_too_dim_to_show_the_usual_misfit_gets_the_ideal_model_as_it_would_alone():
    rng, fitter = np.random.default_rng(0), tfit.Fitter("CN")
    bent_nm = BAND_NM - 4e-4 * (BAND_NM - 386) ** 2
    bright, dim = ((BAND_NM, draw_frame(rng, bent_nm, 0.1, {"CN": peak}).intensity) for peak in (1e6, 500))
    assert "curvature" in fitter.fit(bright).parameters
    live, own = fitter.fit(dim), tfit.fit(dim, "CN")
    assert "curvature" not in {*live.parameters, *own.parameters}
    assert (live.Tr.value, live.Tr.sigma) == pytest.approx((own.Tr.value, own.Tr.sigma), abs=0.2 * own.Tr.sigma)
    (known,) = choose_models([tfit.Spectrum(*frame) for frame in (bright, dim)], Settings.of("CN")).values()
    assert [model.terms.real for model in known.models] == [True, False]


def test_a_departure_that_moves_nothing_still_gives_the_bar_of_a_real_spectrum():
    rng, fitter = np.random.default_rng(0), tfit.Fitter("CN", fwhm_nm=0.1)
    clean, bowed = (draw_frame(rng, BAND_NM, 0.1, {"CN": 4e4}).intensity for _ in range(2))
    bowed = bowed + 40 * np.polynomial.Legendre.basis(4, BAND_NM[[0, -1]])(BAND_NM)
    first, second = (fitter.fit((BAND_NM, counts)) for counts in (clean, bowed))
    assert "curvature" in second.parameters and "curvature" not in first.parameters


@pytest.mark.parametrize("named", [None, ["CN", "C2"]])
def test_a_system_that_comes_far_from_the_first_is_fitted(named):
    rng = np.random.default_rng(0)
    peaks = [{"CN": 4e4}, {"CN": 3e4}, {"CN": 2e4, "C2": 2e3}, {"C2": 400}]
    table = tfit.fit_series([draw_frame(rng, WIDE_NM, 0.3, each) for each in peaks], named)
    assert list(table.Tr_C2.notna()) == [False, False, True, True] and table.Tr_CN[:3].notna().all()
    assert (abs(table.Tr_C2[2:] - 3500) < 4 * table.Tr_C2_sigma[2:]).all()


def test_a_faint_system_inside_the_windows_is_named_though_it_moves_nothing():
    rng = np.random.default_rng(0)
    peaks = [{"CN": 4e4}, {"CN": 4e4}, {"CN": 3e4, "N2+": 400}]
    table = tfit.fit_series(iter([draw_frame(rng, NARROW_NM, 0.1, each) for each in peaks]))
    assert list(table.systems) == ["CN", "CN", "CN N2+"]


@pytest.fixture
def searches(monkeypatch):
    """The frames that are searched in full."""
    seen, real = [], frames.choose_model
    monkeypatch.setattr(frames, "choose_model", lambda recordings: seen.append(recordings) or real(recordings))
    return seen


LAMP = [(383.1, 6e4), (390.2, 3e4)]


def test_a_fitter_learns_from_the_first_band_after_a_bright_frame_without_one(searches):
    rng, fitter = np.random.default_rng(0), tfit.Fitter(fwhm_nm=0.1)
    assert fitter.fit(draw_frame(rng, NARROW_NM, 0.1, {}, lines_nm=LAMP)).status == "failed"
    assert [list(fitter.fit(draw_frame(rng, NARROW_NM, 0.1, {"CN": 2e3})).systems) for _ in range(4)] == [["CN"]] * 4
    assert len(searches) == 2


def test_frames_without_a_band_are_not_all_searched_and_a_band_among_them_is(searches):
    rng = np.random.default_rng(0)
    spectra = [draw_frame(rng, NARROW_NM, 0.1, {"CN": 400 * (at == 11)}, lines_nm=LAMP) for at in range(12)]
    table = tfit.fit_series(iter(spectra), "CN", fwhm_nm=0.1)
    assert list(table.systems) == [""] * 11 + ["CN"] and set(table["flags"][:11]) == {"no_signal"}
    assert len(searches) <= 5


def test_a_series_without_a_band_prints_a_narrow_table(command, tmp_path):
    rng = np.random.default_rng(0)
    np.savetxt(tmp_path / "dark.txt", np.c_[WIDE_NM, rng.poisson(100, (WIDE_NM.size, 3))])
    status, out, _ = command("dark.txt")
    assert status == 1 and max(map(len, out.splitlines())) < 110


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet", "xlsx"])
def test_the_table_gains_columns_for_a_late_system(tmp_path, form):
    rng, path = np.random.default_rng(0), tmp_path / f"out.{form}"
    spectra = [draw_frame(rng, NARROW_NM, 0.1, {each: 2e4}) for each in ("CN", "N2+", "CN")]
    table = tfit.fit_series(iter(spectra[:2]), fwhm_nm=0.1, output=path)
    assert list(table.Tr) == [table.Tr_CN[0], table.Tr_N2p[1]] and list(table.status) == ["ok", "ok"]
    assert json.loads(path.with_name(f"{path.name}.tfit.json").read_bytes())["columns"] == list(table)
    pd.testing.assert_frame_equal(tfit.fit_series(spectra, fwhm_nm=0.1, output=path, resume=True)[:2], table)


def test_a_kill_between_widening_the_description_and_the_rows_loses_nothing(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "out.csv"
    spectra = [draw_frame(rng, NARROW_NM, 0.1, {each: 2e4}) for each in ("CN", "N2+")]
    tfit.fit_series(iter(spectra[:1]), fwhm_nm=0.1, output=path)
    narrow = path.read_bytes()
    table = tfit.fit_series(iter(spectra), fwhm_nm=0.1, output=path, resume=True)
    path.write_bytes(narrow)
    tfit.fit_series(iter(spectra), fwhm_nm=0.1, output=path, resume=True)
    np.testing.assert_allclose(pd.read_csv(path).Tr_CN, table.Tr_CN)


@pytest.mark.parametrize("seed", range(5))
def test_an_outline_covers_flicker_fading_and_spikes_but_no_new_peak(seed):
    rng, pixels = np.random.default_rng(seed), np.arange(2000.0)
    places, heights = rng.uniform(0, 900, 20), rng.uniform(1e3, 1e5, 20)

    def find_peaks(light, more=0.0):
        lines = (light * heights) @ 0.5 ** ((pixels - places[:, None]) / 2) ** 2
        return Peaks.of(rng.poisson(100 + lines + more).astype(float), np.ones(pixels.size, bool))

    (outline,) = add_peaks((), find_peaks(1.0))
    assert outline.covers(find_peaks(rng.uniform(0.9, 1.1, 20))) and outline.covers(find_peaks(0.01))
    assert outline.covers(find_peaks(1.0, 1e4 * (pixels == 1500)))
    assert not outline.covers(find_peaks(1.0, 20 * 0.5 ** ((pixels - 1500) / 30) ** 2))  # twice the noise
    assert not outline.covers(find_peaks(3.0))
    assert not outline.covers(find_peaks(np.where(heights == heights.min(), 1.0, 0.01)))
    assert not outline.covers(find_peaks(1.0, 200 * (pixels % 3 == 0)))  # lines that look like noise


def test_a_faint_peak_may_grow_less_than_a_clear_one():
    noise, peak = np.random.default_rng(0).normal(0, 1, 2000), 0.5 ** ((np.arange(2000) - 700) / 4) ** 2

    def covers_double(height):
        before, after = (Peaks.of(noise + each * peak, np.ones(2000, bool)) for each in (height, 2 * height))
        return add_peaks((), before)[0].covers(after)

    assert covers_double(1000) and not covers_double(8)


def test_one_failed_search_does_not_fail_the_frames_like_it(monkeypatch):
    rng, fitter = np.random.default_rng(0), tfit.Fitter("CN", fwhm_nm=0.1)
    blank, real = (
        [Recording.of(draw_frame(rng, NARROW_NM, 0.1, {}), Settings.of("CN", fwhm_nm=0.1))],
        frames.choose_model,
    )
    for _ in range(2):
        fitter.fit(blank[0].spectrum)
    with monkeypatch.context() as once:
        once.setattr(frames, "choose_model", lambda _: real(blank))
        assert fitter.fit(draw_frame(rng, NARROW_NM, 0.1, {"CN": 2e4})).status == "failed"
    assert fitter.fit(draw_frame(rng, NARROW_NM, 0.1, {"CN": 2e4})).status == "ok"


@pytest.mark.parametrize("with_json", [False, True])
def test_tr_follows_the_strongest_system(tmp_path, with_json):
    rng = np.random.default_rng(0)
    peaks = [{"CN": 4e4, "N2+": 2e4}, {"CN": 4e4, "N2+": 2e4}, {"CN": 1e4, "N2+": 4e4}]
    spectra = [draw_frame(rng, NARROW_NM, 0.1, each) for each in peaks]
    table = tfit.fit_series(iter(spectra), fwhm_nm=0.1, output=tmp_path / "out.jsonl" if with_json else None)
    assert list(table.systems) == ["CN N2+", "CN N2+", "N2+ CN"] and table.Tr[2] == table.Tr_N2p[2]


def test_a_system_that_comes_is_not_lost_in_the_usual_misfit():
    """The ripple of the response is the same in each frame."""
    rng, ripple = np.random.default_rng(0), 1 + 0.06 * np.sin(NARROW_NM * 23) * np.sin(NARROW_NM * 7)
    peaks = [{"CN": 1e6}, {"CN": 1e6}, {"CN": 1e6, "N2+": 2.5e4}]
    spectra = [(NARROW_NM, ripple * draw_frame(rng, NARROW_NM, 0.1, each).intensity) for each in peaks]
    assert list(tfit.fit_series(iter(spectra), fwhm_nm=0.1).systems) == ["CN", "CN", "CN N2+"]


def test_a_far_brighter_live_frame_chooses_the_model_again(searches):
    rng, fitter = np.random.default_rng(0), tfit.Fitter("CN", fwhm_nm=0.1)
    for peak in (2e3, 3e3, 2e4, 2e4):
        fitter.fit(draw_frame(rng, NARROW_NM, 0.1, {"CN": peak}))
    assert len(searches) == 2


def test_a_frame_in_which_a_model_sees_a_band_is_never_taken_for_bandless():
    rng, settings = np.random.default_rng(0), Settings.of(fwhm_nm=0.1)
    ((axis, known),) = choose_models([draw_frame(rng, NARROW_NM, 0.1, {"CN": 2e4}) for _ in range(2)], settings).items()
    mixture = draw_frame(rng, NARROW_NM, 0.1, {"CN": 2e4, "N2+": 2e3})
    like_it = add_peaks((), find_searched_peaks(Recording.of(mixture, settings))) * 2
    assert list(frames.Frames(settings, {axis: replace(known, bandless=like_it)}).result(mixture).systems) == [
        "CN",
        "N2+",
    ]
