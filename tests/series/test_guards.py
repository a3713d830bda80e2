"""The guards of a series, on synthetic frames: what it refuses, what it passes over, and when it will not resume."""

import logging
import os
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from synthetic import PAPER

import tfit
from tfit.fitting.pooling import consensus
from tfit.fitting.problem.parameters import Parameter
from tfit.fitting.result.records import Estimate
from tfit.series import watch
from tfit.series.averaging import average_frames
from tfit.series.fingerprint import Audit
from tfit.series.sources import Unreadable, list_files

CASE = PAPER["CN"].but(points=128, window=(385.0, 389.0))
FRAMES = [CASE.noisy(seed, peak_snr=300) for seed in range(4)]
OPTIONS = {"system": "CN", "fwhm_nm": 0.1}
ROW = {"Tr": 3000.0, "Tr_sigma": 100.0}


def write(path, spectrum):
    path.parent.mkdir(exist_ok=True)
    table = np.column_stack([spectrum.wavelength_nm, spectrum.intensity])
    np.savetxt(path, table, delimiter=",", header="nm,counts", comments="")
    return path


@pytest.mark.parametrize(
    ("spectra", "options", "cause"),
    [
        (b"spectra", {}, "needs paths, spectra or a DataFrame"),
        (np.array(5.0), {}, "needs paths, spectra or a DataFrame"),
        (FRAMES, {"average": True}, "whole number of frames"),
        (FRAMES, {"average": 2.0}, "whole number of frames"),
        (FRAMES, {"frame": (0, 1, 2)}, "the first and the last"),
        (FRAMES, {"frame": (0, 1.5)}, "the first and the last"),
        (FRAMES, {"frame": (10, 20)}, "None of the spectra lies within"),
        (FRAMES, {"share": "Tv"}, "did you mean shared"),
        (FRAMES, {"output": "rows.csv", "resume": True, "overwrite": True}, "not both"),
        (FRAMES, {"watch": True}, "follows a folder"),
        (".", {"watch": True, "idle_s": 0.1, "shared": "Tv"}, "cannot go with"),
        (".", {"watch": True, "idle_s": 0.1, "jobs": 2}, "cannot go with"),
        (".", {"watch": True, "idle_s": 0.1, "executor": object()}, "cannot go with"),
    ],
)
def test_a_mistake_is_refused_before_any_fit(spectra, options, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(tfit.InputError, match=cause):
        tfit.fit_series(spectra, **OPTIONS | options)


def test_a_folders_dark_is_no_spectrum_but_its_namesake_in_another_folder_is(tmp_path):
    dark, namesake = (write(tmp_path / folder / "dark.csv", FRAMES[0]) for folder in ("here", "there"))
    shot = write(tmp_path / "here" / "shot.csv", FRAMES[1])
    assert list_files(dark.parent, skip=[dark]) == [str(shot)]
    assert list_files(namesake.parent, skip=[dark]) == [str(namesake)]


def test_a_mean_holds_neither_an_unreadable_file_nor_a_frame_on_another_axis():
    broken, moved = Unreadable("broken.csv", "It is empty."), CASE.but(window=(385.5, 389.5)).noisy(0)
    passed_on, first, second = average_frames([FRAMES[0], broken, FRAMES[1], moved], 3, None)
    assert passed_on is broken
    assert first.intensity == pytest.approx((FRAMES[0].intensity + FRAMES[1].intensity) / 2)
    assert (first.notes[-1], second.notes[-1]) == ("The mean of 2 frames was taken.", "The mean of 1 frame was taken.")


@pytest.mark.parametrize(("value", "sigma"), [(3000, 1500), (50_000, 100)], ids=["loose", "on its bound"])
def test_a_shared_temperature_must_be_determined(value, sigma):
    with pytest.raises(tfit.InputError, match="do not determine Tv"):
        consensus._refuse_undetermined(
            [Parameter("Tv", "temperature", lo=30, hi=50_000)], {"Tv": Estimate(value, sigma)}
        )


class TestResuming:
    @staticmethod
    def audit(rows, Tr_now):
        """The row numbers that are fitted again, by a tfit that now finds this Tr."""
        refitted = []

        def fit(number):
            refitted.append(number)
            return SimpleNamespace(row={"Tr": Tr_now, "Tr_sigma": 100.0})

        audit = Audit(rows, fit, "rows.csv")
        for number in range(1, len(rows) + 1):
            audit.check(number, number)
        return refitted

    @pytest.mark.parametrize("Tr_now", [3010.0, None])
    def test_only_the_first_few_rows_with_temperatures_are_fitted_again(self, Tr_now, caplog):
        assert self.audit([{"Tr": None, "Tr_sigma": None}, *[ROW] * 5], Tr_now) == [2, 3, 4]
        assert not caplog.records

    def test_a_step_that_would_show_in_the_trend_is_told_and_a_large_one_refused(self, caplog, monkeypatch):
        monkeypatch.setattr(logging.getLogger("tfit"), "propagate", True)
        assert self.audit([ROW] * 2, 3100.0) == [1] and "where this tfit finds 3100 K" in caplog.text
        with pytest.raises(tfit.InputError, match="Cannot resume"):
            self.audit([ROW], 3400.0)

    @pytest.mark.parametrize(
        ("changed", "cause"),
        [({"dataset": "cn-brooke2014"}, "the constants were"), ({"fwhm_nm": None}, "instrument was another")],
    )
    def test_other_constants_or_no_slit_function_are_other_settings(self, changed, cause, tmp_path):
        tfit.fit_series(FRAMES[:1], output=tmp_path / "rows.csv", **OPTIONS)
        with pytest.raises(tfit.InputError, match=cause):
            tfit.fit_series(FRAMES, output=tmp_path / "rows.csv", resume=True, **OPTIONS | changed)

    def test_a_file_that_has_a_row_may_be_deleted_but_not_left_out(self, tmp_path):
        files = [write(tmp_path / "shots" / f"{name}.csv", frame) for name, frame in zip("abc", FRAMES, strict=False)]
        options = OPTIONS | {"output": tmp_path / "rows.csv"}
        tfit.fit_series(files[:2], **options)
        with pytest.raises(tfit.InputError, match="none of the spectra given"):
            tfit.fit_series(files[1:], resume=True, **options)
        files[0].unlink()
        assert len(tfit.fit_series(files[1:], resume=True, **options)) == 3

    def test_a_mean_that_the_end_cut_short_is_completed(self, tmp_path):
        options = OPTIONS | {"average": 2, "output": tmp_path / "rows.csv"}
        tfit.fit_series(FRAMES[:3], **options)
        resumed = tfit.fit_series(FRAMES, resume=True, **options)
        assert resumed.input_hash.tolist() == tfit.fit_series(FRAMES, average=2, **OPTIONS).input_hash.tolist()

    def test_rows_whose_columns_were_edited_are_not_added_to(self, tmp_path):
        tfit.fit_series(FRAMES[:2], output=(path := tmp_path / "rows.csv"), **OPTIONS)
        pd.read_csv(path).rename(columns={"Tr": "Tv", "Tv": "Tr"}).to_csv(path, index=False)
        with pytest.raises(tfit.InputError):
            tfit.fit_series(FRAMES, output=path, resume=True, **OPTIONS)


class TestWatching:
    """The clock is set back by hand, so nothing waits."""

    @staticmethod
    def take(watcher, path, quiet_s):
        watcher._look()
        stamp, since = watcher._waiting[name := os.fspath(path)]
        watcher._waiting[name] = stamp, since - quiet_s
        return watcher._take_if_whole(name)

    @pytest.fixture
    def watcher(self, tmp_path):
        return watch.Watch.of(True, os.fspath(tmp_path / "*.csv"), None, {}, ())

    def test_a_file_is_taken_once_it_has_been_quiet(self, watcher, tmp_path):
        path = write(tmp_path / "a.csv", FRAMES[0])
        assert self.take(watcher, path, -60) is None and len(self.take(watcher, path, 61)) == 1

    def test_a_file_shorter_than_the_last_is_waited_for_but_not_for_ever(self, watcher, tmp_path):
        self.take(watcher, write(tmp_path / "a.csv", FRAMES[0]), 1)
        path = write(tmp_path / "b.csv", CASE.but(points=64).noisy(0))
        assert self.take(watcher, path, 1) is None and len(self.take(watcher, path, 60)) == 1

    def test_a_file_that_changes_while_it_is_read_is_read_again_later(self, watcher, tmp_path, monkeypatch):
        path, open_item = write(tmp_path / "a.csv", FRAMES[0]), watch.open_item
        monkeypatch.setattr(watch, "open_item", lambda *given: open_item(write(path, CASE.but(points=200).clean), {}))
        assert self.take(watcher, path, 1) is None

    def test_a_fault_in_the_watching_thread_reaches_the_user(self, watcher, tmp_path, monkeypatch):
        monkeypatch.setattr(watcher, "list_files", (tmp_path / "gone").stat)
        with pytest.raises(FileNotFoundError):
            next(iter(watcher))
