"""Spectra that tfit did not make: other labs', and those of an independent simulator."""

import pytest
import validate

import tfit

CATALOGUE = {entry["file"]: entry for entry in validate.catalogue()}


@pytest.mark.parametrize(("stem", "Tv", "Tr"), [("cn", 10800, 4900), ("c2", 4200, 4200), ("n2p", 4000, 2600)])
def test_an_independent_simulators_truth_is_recovered_through_its_lamp(shared, stem, Tv, Tr):
    instrument = tfit.calibrate(shared / "synthetic" / f"{stem}_paper_hg.csv")
    result = tfit.fit(shared / "synthetic" / f"{stem}_paper.csv", instrument=instrument)
    assert result.status == "ok"
    assert (result.Tv.value, result.Tr.value) == pytest.approx((Tv, Tr), rel=0.015)
    assert abs(result.Tr.value - Tr) < 3 * result.Tr.sigma


@pytest.mark.parametrize(
    "entry", [each for each in validate.catalogue() if "reported" in each], ids=lambda e: e["file"]
)
def test_reported_temperatures_are_met_within_the_error_bars(shared, entry):
    result = validate.refit(entry, shared / "measured", budget=True)
    for system, reported in entry["reported"].items():
        for quantity, kelvin in reported.items():
            found = getattr(result[system], quantity)
            assert abs(found.value - kelvin) < min(2 * (found.sigma**2 + found.systematic**2) ** 0.5, 0.12 * kelvin)


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("cn_oh_nh_ridenti_torch_15mm.dat", {"non_boltzmann"}),
        ("cn_libs_cranberry.csv", {"outliers"}),
        ("ch_bx_not_cn_andor_388nm.asc", {"no_signal", "poor_fit"}),
    ],
)
def test_known_troubles_are_flagged(shared, name, codes):
    assert codes & {flag.code for flag in validate.refit(CATALOGUE[name], shared / "measured").flags}


def test_free_populations_describe_the_torch(shared):
    entry = CATALOGUE["cn_oh_nh_ridenti_torch_15mm.dat"]
    boltzmann, free = (
        validate.refit(entry, shared / "measured", populations=each) for each in ("boltzmann", "vibrational")
    )
    assert free.status == "ok"
    assert free.rms < 0.6 * boltzmann.rms


def test_the_validation_table_lists_the_files_that_it_finds(shared, tmp_path, capsys):
    (tmp_path / "c2_vki_torch_r8.43mm.dat").write_bytes((shared / "measured" / "c2_vki_torch_r8.43mm.dat").read_bytes())
    validate.main(tmp_path)
    _, _, row, *_ = capsys.readouterr().out.strip().splitlines()
    _, name, quantity, ours, moose, *_ = row.split("|")
    assert (name.strip(), quantity.strip()) == ("c2_vki_torch_r8.43mm.dat", "C2 Tr")
    assert float(ours.split()[0]) == pytest.approx(float(moose), rel=0.03)
