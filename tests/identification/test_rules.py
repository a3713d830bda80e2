"""The thresholds by which a band, a ghost or a head is named, each on a small synthetic spectrum."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from mixtures import band, counted, line

import tfit
from tfit.features.peaks import Peak
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.result.records import Atom
from tfit.fitting.settings import Settings
from tfit.identification import identify as steps
from tfit.identification import oddities
from tfit.identification.bands import SystemLight, list_head_patterns
from tfit.identification.records import Feature
from tfit.identification.remainder import _place_fitted_lines

X = np.linspace(378, 392, 300)
CN = band("CN", X, 0.15)


@pytest.fixture(scope="module")
def fitted():
    return tfit.fit(counted(X, CN), "CN", fwhm_nm=0.15)


def make_peak(at_nm, height):
    return Peak(at_nm, sigma_nm=0.01, fwhm_nm=0.15, area=0.16 * height)


def find_odd_systems(x, light):
    return [
        (odd.system, odd.order, odd.sign)
        for odd in oddities.find_oddities(Recording.of(counted(x, light), Settings.of()))
    ]


def test_a_head_is_listed_only_if_it_is_tall_and_stands_apart(fitted):
    further = [make_peak(359.0, 2000), make_peak(359.1, 1500), make_peak(421.6, 200)]
    heads = steps._describe_system(SystemLight("CN", fitted, X), further).heads
    assert [head.observed_nm for head in heads if head.band is None] == [359.0]
    assert [head.band for head in heads[:2]] == ["0-0", "1-1"]


def test_a_system_that_hardly_stands_above_the_misfit_is_not_sure(fitted):
    curves = replace(fitted._curves, intensity=fitted._curves.intensity + 1e4 * np.sin(10 * X))
    assert steps._describe_system(SystemLight("CN", fitted, X), []).sure
    assert not steps._describe_system(SystemLight("CN", replace(fitted, _curves=curves), X), []).sure


def test_a_ghost_is_listed_once_for_each_sequence(fitted):
    ghost = SystemLight("CN", fitted, 2 * X, order=2)
    features = steps._list_features(ghost, [make_peak(718.0, 3000), make_peak(717.0, 2000)])
    assert [round(feature.observed_nm) for feature in features] == [777, 718]


@pytest.mark.parametrize(("order", "sign", "counts"), [(2, 1, (1, 0)), (1, -1, (0, 1))])
def test_a_ghost_is_no_absorption_and_absorption_no_ghost(fitted, order, sign, counts):
    recording = Recording.of(counted(order * X, 1 + sign * CN), Settings.of())
    found = steps.explain_spectrum(recording, None, [SystemLight("CN", fitted, order * X, order, sign)])
    assert (len(found.ghosts), len(found.absorption)) == counts


def test_a_systems_light_is_fitted_in_its_window_and_predicted_beyond_it(fitted):
    x = np.linspace(350, 425, 1500)
    light, truth = SystemLight("CN", fitted, x), band("CN", x, 0.15)
    outside = (x < 378) | (x > 392)
    assert not light.fitted[outside].any()
    assert light.predicted[x > 392].sum() / light.fitted.sum() == pytest.approx(
        truth[x > 392].sum() / truth[~outside].sum(), rel=0.1
    )


def test_a_pattern_holds_only_a_systems_tall_heads():
    assert min(pattern.strengths.min() for pattern in list_head_patterns([], 3.0)) > 0.005


def test_a_line_at_the_edge_of_a_window_is_measured_anew(fitted):
    atoms = tuple(Atom(None, at_nm, 1.0, 0.0) for at_nm in (378.1, 390.0, 391.9))
    assert [atom.wavelength_nm for atom in _place_fitted_lines(replace(fitted, atoms=atoms))] == [390.0]


def test_a_blurred_fit_without_a_flag_names_its_system(monkeypatch):
    """The fit is a stand-in: what counts is that it is blurred, and has no flag."""
    monkeypatch.setattr(steps, "fit_with", lambda *_: SimpleNamespace(systems={"C2": None}, flags=(), fwhm_nm=5.5))
    assert list(steps._fit_bands(counted(X, CN), Settings.of()).systems) == ["C2"]


def test_noise_has_no_fit():
    assert steps._fit_bands(counted(X, 0 * X), Settings.of("CN", fwhm_nm=0.15)) is None


class TestAbsorption:
    X = np.linspace(376, 392.5, 330)

    def test_a_band_with_much_else_in_its_window_is_not_named(self):
        dips = 1 - 0.4 * band("CN", self.X, 0.15)
        assert find_odd_systems(self.X, dips) == [("CN", 1, -1)]
        assert find_odd_systems(self.X, dips + 0.034 * np.sin(5 * self.X)) == []

    def test_a_band_blurred_to_a_hump_is_not_named(self):
        assert find_odd_systems(self.X, 1 - 0.4 * band("CN", self.X, 2.5)) == []

    @pytest.mark.parametrize("height", [0.0, 1.0], ids=["noise", "emission"])
    def test_no_fit_is_spent_on_a_window_without_dips(self, height, monkeypatch):
        fits = []
        monkeypatch.setattr(oddities, "fit_with", lambda *given: fits.append(given))
        assert find_odd_systems(self.X, 1 + height * band("CN", self.X, 0.15)) == fits == []


def test_frames_on_different_axes_have_no_mean(tmp_path):
    columns = [X, counted(X, CN).intensity, X + 50, counted(X, line(X, 385, 0.2)).intensity]
    header = "wavelength (nm),a,wavelength (nm),b"
    np.savetxt(tmp_path / "pairs.csv", np.transpose(columns), delimiter=",", header=header, comments="")
    with pytest.raises(tfit.InputError, match="choose one with --frame"):
        tfit.identify(tmp_path / "pairs.csv")


def test_a_file_of_one_spectrum_is_not_called_a_mean():
    assert not any(
        "mean" in note for note in steps._take_spectrum(tfit.example("cn_synthetic.csv"), {}, Settings.of()).notes
    )


def test_a_file_is_identified_by_its_mean_unless_a_frame_is_picked(tmp_path):
    np.savetxt(
        tmp_path / "frames.csv", np.transpose([X, CN, 2 * CN]), delimiter=",", header="wavelength (nm),a,b", comments=""
    )
    for reading, peak in (({}, 1.5), ({"frame": 1}, 2.0)):
        assert steps._take_spectrum(tmp_path / "frames.csv", reading, Settings.of()).intensity.max() == pytest.approx(
            peak
        )
    with pytest.raises(tfit.InputError, match="needs a path"):
        tfit.identify(tfit.read_series(tmp_path / "frames.csv"), frame=1)


@pytest.mark.parametrize(("count", "words"), [(1, "; 1 ghost>"), (2, "; 2 ghosts>")])
def test_ghosts_are_counted(count, words):
    found = steps.explain_spectrum(Recording.of(counted(X, 0 * X), Settings.of()), None, [])
    assert repr(replace(found, ghosts=(Feature("OH", 618.0, 309.0, 1.0),) * count)).endswith(words)
