"""A fit with Moose (moose-spectra), set up as fairly as we know how."""

from functools import cache

import lmfit
import Moose
import numpy as np

from tfit.air import vacuum_to_air_nm

DATABASES = {"CN": "CNBX", "C2": "C2_swan", "N2+": "N2PlusBX", "N2": "N2CB", "OH": "OHAX", "NH": "NHAX"}


@cache
def moose_lines(system, lo_nm, hi_nm, energy=False):
    """Its lines, with air wavelengths from its wavenumbers: its own are 0.13 nm off for all but C2."""
    lines = Moose.query_DB(DATABASES[system], wl=(lo_nm, hi_nm)).copy()
    lines["air_wavelength"] = vacuum_to_air_nm(1e7 / lines["wavenumber"].to_numpy())
    if energy:
        lines["A"] *= lines["wavenumber"]
    return lines


def moose_fit(x, y, starts, fwhm_nm, shift_nm, *, fit_width, thermal=False, baseline=1, energy=False, mesh_per_fwhm=20):
    """`starts` gives (Tv, Tr) by system. The result's residual is in units of the largest intensity."""
    margin_nm = 1 + 5 * fwhm_nm
    lines = {system: moose_lines(system, x[0] - margin_nm, x[-1] + margin_nm, energy) for system in starts}
    y, across = y / y.max(), (2 * x - x[0] - x[-1]) / (x[-1] - x[0])
    params = lmfit.Parameters()
    params.add("mu", shift_nm)
    params.add("sigma", fwhm_nm / 2.3548 * (0.9 if fit_width else 1), vary=fit_width, min=0)
    params.add("gamma", fwhm_nm * (0.1 if fit_width else 0), vary=fit_width, min=0)
    for degree in range(baseline + 1):
        params.add(f"b{degree}", 0.01)
    for index, (Tv, Tr) in enumerate(starts.values()):
        params.add(f"Tr{index}", Tr, min=50, max=50_000)
        params.add(f"Tv{index}", Tv, min=50, max=50_000, expr=f"Tr{index}" if thermal else None)
        params.add(f"A{index}", 1 - y.min())
    mesh = {"resolution": round(mesh_per_fwhm / fwhm_nm), "wl_pad": margin_nm}

    def residual(trial):
        p = trial.valuesdict()
        bands = (
            Moose.model_for_fit(
                x, p["sigma"], p["gamma"], p["mu"], p[f"Tr{i}"], p[f"Tv{i}"], p[f"A{i}"], sim_db=db, **mesh
            )
            for i, db in enumerate(lines.values())
        )
        return (
            sum(bands) + np.polynomial.legendre.legval(across, [p[f"b{degree}"] for degree in range(baseline + 1)]) - y
        )

    return lmfit.minimize(residual, params)
