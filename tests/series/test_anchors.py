"""Real frames that take their row from an anchor, and each guard with a frame that only this guard turns away."""

import json
import math
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import tfit
from tfit.fitting.frames import general, likeness, tangent
from tfit.fitting.frames.choose import Learner, choose_models
from tfit.fitting.frames.frames import Frames
from tfit.fitting.settings import Settings

X_NM = np.linspace(380, 392, 500)
RIPPLE = np.sin(X_NM * 23) * np.sin(X_NM * 7)
PEAK = 1e5


@cache
def draw_band(system="CN", Tr=3500, Tv=6000, shift_nm=0.0, **options):
    return tfit.simulate(system, Tv=Tv, Tr=Tr, fwhm_nm=0.1, wavelength_nm=X_NM - shift_nm, **options).intensity


def draw_frame(seed=1, band=None, *, more=0.0, ripple=0.08, light=1.0, noise=0.0, **options):
    """Synthetic counts, with a ripple of the response. `more` and `noise` are shares of the peak."""
    rng, band = np.random.default_rng(seed), draw_band() if band is None else band
    counts = rng.poisson(2000 + light * PEAK * (band + more) * (1 + ripple * RIPPLE))
    return tfit.Spectrum(X_NM, counts + rng.normal(0, noise * PEAK, X_NM.size), **options)


def anchor_on(spectrum, system="CN", **options):
    learner = Learner(Settings.of(system, fwhm_nm=0.1, **options), {})
    learner.learn_anchor(spectrum, learner.fit(spectrum))
    return Frames(learner.settings, learner.axes)


def count_anchors(frames):
    return sum(len(model.anchors) for known in frames.axes.values() for model in known.models)


@pytest.fixture(scope="module")
def frames():
    return anchor_on(draw_frame(0))


@pytest.mark.parametrize(("Tr", "light"), [(3500, 1.0), (3750, 0.7), (3300, 1.4)])
def test_a_row_from_an_anchor_is_the_solvers_fit(frames, Tr, light):
    spectrum = draw_frame(band=draw_band(Tr=Tr, shift_nm=0.002), light=light)
    (brief, _), wanted = frames.fit_briefly(spectrum), frames.result(spectrum)
    for name in ("Tr", "Tv", "shift_nm", "scale"):
        value, sigma, _ = brief.estimates[name]
        assert value == pytest.approx(wanted.parameters[name].value, abs=0.5 * sigma)
        assert sigma == pytest.approx(wanted.parameters[name].sigma, rel=0.2)
    assert brief.areas["CN"] == pytest.approx(wanted["CN"].area, rel=0.01)
    assert brief.rms == pytest.approx(wanted.rms, rel=0.1) and brief.flags == wanted.flags


def draw_line(at_nm, fwhm_nm):
    return 0.5 ** (2 * (X_NM - at_nm) / fwhm_nm) ** 2


GUARDS = {
    "noise": (likeness, "_LIKE_NOISE", math.inf),
    "misfit": (likeness, "_LIKE_MISFIT", math.inf),
    "sign": (likeness.Likeness, "_measure_gains", lambda *_: -np.ones(1)),
    "peak": (likeness.Likeness, "_has_new_peak", lambda *_: False),
    "plasma": (tangent, "_LIKE_PLASMA", math.inf),
    "curvature": (tangent, "_MOST_CURVATURE", math.inf),
    "pixels": (tangent, "_MOST_UNSHARED", math.inf),
}
FAULTS = [
    ("noise", lambda: draw_frame(ripple=0.13)),
    ("misfit", lambda: draw_frame(ripple=0.0, light=0.1)),
    ("sign", lambda: draw_frame(more=0.02 * draw_band("N2+"))),
    ("sign", lambda: draw_frame(more=0.2 * draw_band(Tr=11_000))),
    ("sign", lambda: draw_frame(band=draw_band(optical_depth=3.0))),
    ("peak", lambda: draw_frame(more=0.012 * (np.arange(X_NM.size) == 450))),
    ("peak", lambda: draw_frame(more=0.008 * draw_line(390.5, 0.1))),
    ("plasma", lambda: draw_frame(band=draw_band(Tv=7500))),
    ("curvature", lambda: draw_frame(band=draw_band(shift_nm=0.015))),
    ("pixels", lambda: tfit.Spectrum(X_NM, draw_frame().intensity * (X_NM > 380.6))),
]


@pytest.mark.parametrize(("guard", "draw_fault"), FAULTS)
def test_a_guard_turns_its_frame_away(frames, monkeypatch, guard, draw_fault):
    spectrum = draw_fault()
    for other in GUARDS.keys() - {guard}:
        monkeypatch.setattr(*GUARDS[other])
    assert not frames.fit_briefly(spectrum)
    monkeypatch.setattr(*GUARDS[guard])
    assert frames.fit_briefly(spectrum)


def test_a_frame_may_be_padded_a_little_but_has_no_flaws_of_its_own(frames):
    counts, at = draw_frame().intensity, np.arange(X_NM.size)
    assert frames.fit_briefly(tfit.Spectrum(X_NM, counts * (at > 5)))
    assert not frames.fit_briefly(tfit.Spectrum(X_NM, np.where(at == 9, np.nan, counts)))
    assert not frames.fit_briefly(tfit.Spectrum(X_NM, counts, sigma=np.sqrt(counts)))
    assert not frames.fit_briefly(tfit.Spectrum(X_NM, counts, saturation=at == counts.argmax()))
    assert not frames.fit_briefly(tfit.Spectrum(X_NM, 2 * counts.max() - counts))
    assert not Frames(frames.settings.but(budget=True), frames.axes).fit_briefly(tfit.Spectrum(X_NM, counts))


def test_a_temperature_on_the_users_bound_is_not_passed():
    frames = anchor_on(draw_frame(0), bounds={"Tr": (3300, 9000)})
    assert frames.fit_briefly(draw_frame()) and not frames.fit_briefly(draw_frame(band=draw_band(Tr=3200)))


def test_a_system_that_fades_or_overtakes_is_not_passed(monkeypatch):
    def draw(seed, share):
        return draw_frame(seed, more=share * draw_band("N2+"))

    frames = anchor_on(draw(0, 1.0), None)
    for guard in GUARDS.values():
        monkeypatch.setattr(*guard)
    assert [bool(frames.fit_briefly(draw(1, share))) for share in (0.5, 1.0, 1.25)] == [False, True, False]
    assert [next(iter(frames.result(draw(1, share)).systems)) for share in (1.0, 1.25)] == ["CN", "N2+"]


def test_a_frame_with_a_spike_that_matters_or_an_odd_plasma_is_no_anchor():
    spike = 3.0 * (np.arange(X_NM.size) == draw_band().argmax() - 9)
    assert not count_anchors(anchor_on(draw_frame(0, more=spike)))
    assert not count_anchors(anchor_on(draw_frame(0, draw_band(optical_depth=4.0), ripple=0.04)))


def test_a_frame_takes_over_the_flag_of_a_further_model_only_if_it_needs_its_terms():
    learner, line = Learner(Settings.of("CN", fwhm_nm=0.1), {}), draw_line(387.5, 0.1)
    for spectrum in (draw_frame(0), draw_frame(0, more=0.6 * line)):
        fit = learner.fit(spectrum)
    learner.learn_anchor(spectrum, fit)
    brief, _ = learner.fit_briefly(draw_frame(more=0.55 * line))
    assert brief.flags == learner.conclude(spectrum, fit).flags and brief.flags[-1].code == "own_model"
    assert not learner.fit_briefly(draw_frame(more=0.38 * line))


def test_windows_that_disagree_are_neither_passed_nor_an_anchor(monkeypatch):
    x = np.r_[np.linspace(354, 361, 250), np.linspace(383, 390, 250)]

    def draw(seed, Tr):
        one, other = (tfit.simulate("CN", Tv=6000, Tr=T, fwhm_nm=0.1, wavelength_nm=x).intensity for T in (Tr, 3500))
        return tfit.Spectrum(
            x, draw_frame(seed, np.where(x < 370, 8 * one, other), more=0.01 * (X_NM - 386) ** 2).intensity
        )

    windows = {"window": [(354, 361), (383, 390)]}
    frames = anchor_on(draw(0, 3500), **windows)
    for name in GUARDS.keys() - {"sign"}:
        monkeypatch.setattr(*GUARDS[name])
    assert frames.fit_briefly(draw(1, 3500)) and not frames.fit_briefly(draw(1, 4700))
    assert not count_anchors(anchor_on(draw(1, 4700), **windows))
    monkeypatch.setattr(likeness, "_DISAGREEMENT", math.inf)
    assert anchor_on(draw(0, 3500), **windows).fit_briefly(draw(1, 4700))


@pytest.fixture(scope="module")
def warming():
    return [draw_frame(seed, draw_band(Tr=Tr)) for seed, Tr in enumerate([3000, 3050, 3100, 4000, 4050, 4100])]


def test_a_worker_gets_the_very_same_rows_from_the_stored_anchors(warming):
    settings = Settings.of("CN", fwhm_nm=0.1)
    frames = Frames(settings, choose_models(warming, settings))
    sent = pickle.loads(pickle.dumps(frames))
    assert 2 <= count_anchors(sent) < len(warming)
    for spectrum in warming:
        assert sent.fit_briefly(spectrum)[0].estimates == frames.fit_briefly(spectrum)[0].estimates


def test_order_form_and_resuming_change_no_row(warming, tmp_path):
    columns, path = ["Tr", "Tr_sigma", "Tr_repeatability", "area", "flags"], tmp_path / "out.jsonl"
    table = tfit.fit_series(warming, "CN", fwhm_nm=0.1)
    tfit.fit_series(warming[::-1], "CN", fwhm_nm=0.1, output=path)
    path.write_text("".join(path.read_text(encoding="utf-8").splitlines(keepends=True)[:3]), encoding="utf-8")
    resumed = tfit.fit_series(warming[::-1], "CN", fwhm_nm=0.1, output=path, resume=True)
    pd.testing.assert_frame_equal(resumed[columns][::-1].reset_index(drop=True), table[columns])
    assert "correlations" in json.loads(path.read_text(encoding="utf-8").splitlines()[-1])


def test_a_step_from_one_anchor_to_the_next_is_within_the_repeatability():
    truths = np.linspace(3000, 4000, 21)
    spectra = [draw_frame(seed, draw_band(Tr=Tr), ripple=0.1, light=100) for seed, Tr in enumerate(truths)]
    table = tfit.fit_series(spectra, "CN", fwhm_nm=0.1)
    bars = table.Tr_repeatability.to_numpy()
    assert (np.abs(np.diff(table.Tr - truths)) < 2 * np.hypot(bars[1:], bars[:-1])).all()


def test_a_stream_learns_its_anchors(warming, monkeypatch):
    fits, borrow = [], general._borrow_noise
    monkeypatch.setattr(general, "_borrow_noise", lambda *given: fits.append(given) or borrow(*given))
    tfit.fit_series(iter(warming), "CN", fwhm_nm=0.1)
    assert len(fits) < len(warming) - 1


@pytest.mark.parametrize(("change", "searched"), [({}, False), ({"noise": 0.035}, True), ({"band": (7000,)}, True)])
def test_a_second_minimum_is_looked_for_unless_the_models_frame_was_as_loose(monkeypatch, change, searched):
    def draw(seed, band=(3500,), noise=0.015):
        return draw_frame(seed, draw_band("CN", *band), more=0.01 * (X_NM - 386) ** 2, noise=noise)

    fitter, searches, finish = tfit.Fitter("CN", fwhm_nm=0.1), [], general.finish_fit
    fitter.fit(draw(0))
    monkeypatch.setattr(general, "finish_fit", lambda *given: searches.append(given) or finish(*given))
    fitter.fit(draw(1, **change))
    assert bool(searches) == searched
