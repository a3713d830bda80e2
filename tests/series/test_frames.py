"""The series' own fit against the general one, and what becomes of frames that are unlike the rest."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from synthetic import with_noise

import tfit
from tfit.fitting.fit import fit_all
from tfit.fitting.frames import basis
from tfit.fitting.frames.choose import choose_models
from tfit.fitting.frames.frames import Frames
from tfit.fitting.problem.pose import load_fit_emitters
from tfit.fitting.settings import Settings
from tfit.radiation.components import BandSystem
from tfit.radiation.model import Model, Optics


def line(x, at_nm, height):
    return height * 0.5 ** (2 * (x - at_nm) / 0.1) ** 2


def frames_for(spectra, system="CN", **options):
    settings = Settings.of(system, **options)
    return Frames(settings, choose_models(spectra, settings))


@pytest.fixture(scope="module")
def usual(case):
    return [case.noisy(seed, "shot", 400) for seed in range(4)]


@pytest.mark.parametrize(("Tv", "Tr"), [(9000, 4000), (13_400, 2700), (4100, 13_000), (900, 300)])
def test_the_low_rank_basis_is_the_band(case, Tv, Tr):
    settings, x = Settings.of("CN"), case.clean.wavelength_nm
    band = BandSystem("CN", load_fit_emitters(settings.datasets[0], "air", settings))
    values = {"Tv": Tv, "Tr": Tr, "slit_gauss_nm": 0.1}
    exact, quick = (Model([each], Optics(x), 0.1)(values) for each in (band, basis.LowRank(band, (9000, 4000))))
    assert np.linalg.norm(quick.shapes - exact.shapes) <= 5 * basis.TOLERANCE * np.linalg.norm(exact.shapes)
    slopes = [each.slopes(np.ones(1), ["Tv", "Tr"]) for each in (exact, quick)]
    assert (np.linalg.norm(slopes[1] - slopes[0], axis=1) <= 1e-3 * np.linalg.norm(slopes[0], axis=1)).all()


@pytest.mark.parametrize("kind", ["given", "fitted", "thermal", "masked", "errors", "lamp"])
def test_a_brief_row_is_the_general_fit(case, kind):
    options = {"fwhm_nm": 0.1, "thermal": kind == "thermal", "mask": [(386.0, 386.2)] * (kind == "masked")}
    case = case.but(Tv=case.Tr) if kind == "thermal" else case
    spectra = [
        case.but(Tv=f * case.Tv, Tr=f * case.Tr).noisy(seed, "shot", 400) for seed, f in enumerate([1, 0.8, 1.2])
    ]
    if kind == "errors":
        spectra = [tfit.Spectrum(s.wavelength_nm, s.intensity, sigma=np.sqrt(s.intensity)) for s in spectra]
    if kind == "lamp":
        options, spectra = (
            {"lamp": tfit.example("cn_synthetic_hg.csv")},
            [tfit.read(tfit.example("cn_synthetic.csv"))] * 2,
        )
    frames = frames_for(spectra, **{} if kind == "fitted" else options)
    briefs = [(each, found[0]) for each in spectra if (found := frames.fit_briefly(each))]
    assert len(briefs) >= 2
    for spectrum, brief in briefs:
        general = fit_all([(spectrum, frames.settings)], *terms_of(frames))
        assert general.status == "ok"
        for name in {*brief.roles["CN"].values(), "shift_nm"}:
            (value, sigma, _), wanted = brief.estimates[name], general.parameters[name]
            assert value == pytest.approx(wanted.value, abs=0.1 * wanted.sigma)
            assert sigma == pytest.approx(wanted.sigma, rel=0.04)
        assert (brief.areas["CN"], brief.rms) == pytest.approx((general["CN"].area, general.rms), rel=2e-3)


def test_a_messy_series_has_one_model_and_lands_with_the_general_fit(case):
    x = np.linspace(380, 392, 500)
    bent = x - 0.03 - 0.003 * (x - 386) - 4e-4 * (x - 386) ** 2

    def frame(seed, Tr):
        cn, ion = (
            tfit.simulate(each, Tv=7000, Tr=Tr, fwhm_nm=0.1, wavelength_nm=bent).intensity for each in ("CN", "N2+")
        )
        y = cn + 0.4 * ion + line(x, 389.4, 0.3) + 0.003 * (x - 386) ** 2
        return with_noise(tfit.Spectrum(x, y), seed, "shot", 200)

    spectra = [frame(seed, Tr) for seed, Tr in enumerate((4000, 4600, 3500))]
    frames = frames_for(spectra)
    for spectrum in spectra:
        quick, general = frames.result(spectrum), fit_all([(spectrum, frames.settings)], *terms_of(frames))
        assert list(quick.companions) == ["N2+"] and quick.atoms and "curvature" in quick.parameters
        assert quick.flags == general.flags
        assert quick.Tr.value == pytest.approx(general.Tr.value, abs=0.5 * general.Tr.sigma)
        assert quick.Tr.sigma == pytest.approx(general.Tr.sigma, rel=0.3)


def terms_of(frames):
    return [each.models[0].terms for each in frames.axes.values()]


def spoilt(case, kind):
    changes = {"shifted": {"shift_nm": 0.9}, "cold": {"Tr": 600, "Tv": 2500}, "wide": {"fwhm_nm": 0.3}}.get(kind, {})
    frame = case.but(**changes).noisy(9, "shot", 60 if kind == "dim" else 300)
    x, y = frame.wavelength_nm, frame.intensity.copy()
    if kind == "spike":
        y[60] += 3e4
    if kind == "NaN":
        y[:9] = np.nan
    y += line(x, 385.6, 4e4) * (kind == "line") + 2e3 * (x - 387) ** 2 * (kind == "continuum")
    return tfit.Spectrum(x, np.minimum(y, 65535) if kind == "clipped" else y), changes.get("Tr", case.Tr)


def test_frames_unlike_the_rest_get_a_true_answer_and_their_flag(case, usual):
    flags = {"shifted": "", "cold": "", "wide": "", "dim": "", "spike": "outliers", "NaN": "missing_data"}
    flags |= {"clipped": "saturated", "line": "own_model", "continuum": "own_model"}
    spectra, truths = zip(*(spoilt(case, kind) for kind in flags), strict=True)
    table = tfit.fit_series([*spectra, *usual, *usual], "CN")[: len(flags)]
    assert [(codes.split() or [""])[-1] for codes in table["flags"]] == list(flags.values())
    assert table["flags"][len(flags) - 1].split()[:-1] == [flag.code for flag in tfit.fit(spectra[-1], "CN").flags]
    assert (abs(table.Tr - list(truths)) < 3.5 * table.Tr_sigma).all()


def test_an_odd_brightest_frame_does_not_choose_the_model(case, usual):
    x = case.clean.wavelength_nm
    odd = tfit.Spectrum(x, 5 * tfit.simulate("N2+", Tv=4000, Tr=3000, fwhm_nm=0.1, wavelength_nm=x).intensity)
    table = tfit.fit_series([with_noise(odd, 0, "shot", 400), *usual], fwhm_nm=0.1)
    assert list(table.systems) == ["N2+"] + ["CN"] * 4 and list(table["flags"]) == [""] * 5
    assert list(table.Tr) == [table.Tr_N2p[0], *table.Tr_CN[1:]]


def test_each_axis_has_its_own_model_which_a_resumed_run_keeps(case, usual, tmp_path):
    other = [case.but(window=(386.0, 389.0)).noisy(seed, "shot", 400) for seed in range(2)]
    path, description = tmp_path / "out.csv", tmp_path / "out.csv.tfit.json"
    first = tfit.fit_series([*usual[:2], *other], "CN", fwhm_nm=0.1, output=path)
    stored = description.read_text(encoding="utf-8")
    assert len(json.loads(stored)["plan"]["axes"]) == 2
    more = tfit.fit_series(
        [*usual[:2], *other, case.noisy(7, "shot", 900), *other], "CN", fwhm_nm=0.1, output=path, resume=True
    )
    assert list(more.Tr[5:]) == list(first.Tr[2:]) and description.read_text(encoding="utf-8") == stored


def test_the_plain_model_is_the_single_fit(usual):
    table = tfit.fit_series(usual[:2], "CN", model="plain")
    assert table.Tr[1] == tfit.fit(usual[1], "CN", model="plain").Tr.value


def test_repeatability_is_the_scatter_and_sigma_holds_the_common_misfit(case):
    """The lines are off by a few per cent, the same in each frame."""
    x, clean = case.clean.wavelength_nm, case.clean.intensity
    wrong = tfit.Spectrum(x, clean * (1 + 0.03 * np.sin(x * 23) * np.sin(x * 7)))
    spectra = [with_noise(wrong, seed, "shot", 1000) for seed in range(40)]
    table = tfit.fit_series(spectra, "CN", fwhm_nm=0.1, baseline=1, keep_outliers=True)
    assert table.Tr.std() / table.Tr_repeatability.median() == pytest.approx(1, abs=0.4)
    assert table.Tr.nunique() == len(table)
    assert table.Tr_sigma.min() > 4 * table.Tr_repeatability.max()
    assert table.Tr_sigma.max() < 1.15 * table.Tr_sigma.min()
    alone = tfit.fit(spectra[0], "CN", fwhm_nm=0.1, baseline=1, keep_outliers=True)
    assert table.Tr_sigma[0] == pytest.approx(alone.Tr.sigma, rel=0.35)


def test_a_shared_temperature_says_why_it_has_no_budget(usual):
    row = tfit.fit_series(usual[:2], "CN", fwhm_nm=0.1, shared="Tv", budget=True).iloc[0]
    assert row.Tr_systematic > 0 and np.isnan(row.Tv_systematic) and "no_budget" in row["flags"]
    row = tfit.fit_series(usual[:2], "CN", shared=["width", "shift_nm"], budget=True).iloc[0]
    assert row.Tr_systematic > 0 and row.Tv_systematic > 0


def test_a_single_fit_does_not_load_the_kernels_of_a_series():
    code = "import sys, tfit.series.run, tfit.fitting.live; sys.exit('tfit.fitting.frames.quick' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_real_frames_land_with_the_general_fit():
    path = Path(os.environ.get("TFIT_SHARED", "none"), "measured", "c2_andor_100frames.sif")
    if not path.exists():
        pytest.skip("needs TFIT_SHARED")
    series = tfit.read_series(path)
    frames = frames_for(series[18:23], "C2", window=(490, 520))
    quick, general = frames.result(series[12]), fit_all([(series[12], frames.settings)], *terms_of(frames))
    assert quick.Tr.value == pytest.approx(general.Tr.value, abs=0.5 * general.Tr.sigma)
    assert [frames.result(series[each]).status for each in (60, 90)] == ["failed"] * 2
    fitter = tfit.Fitter("C2")
    searched, again = (fitter.fit(series[22]).Tr for _ in range(2))
    assert again.value == pytest.approx(searched.value, abs=0.5 * searched.sigma)
