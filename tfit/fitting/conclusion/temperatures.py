"""Each parameter's estimate, with the temperatures that mean nothing withheld."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from tfit.fitting.choice.doubts import list_close_calls, list_doubts
from tfit.fitting.diagnostics import checks, flags
from tfit.fitting.diagnostics.registry import WIDEST_BAR, Trouble
from tfit.fitting.progress import report_progress
from tfit.fitting.result.deferred import Later
from tfit.fitting.result.records import Estimate, Flag, Variation
from tfit.fitting.uncertainty import budget, intervals
from tfit.fitting.uncertainty.covariance import Uncertainty


class Verdict:
    """
    Attributes:
        roles: By detected system, the parameter that is its "Tr", "Tv" or "Tr_hot".
        estimates: Of every parameter.
        flags: What is wrong with a temperature that the user asked for.
        notes: Why any other temperature has no value.
    """

    def __init__(self, uncertainty: Uncertainty, found: list[str], budget_on_demand: bool = False) -> None:
        self.uncertainty = uncertainty
        self._solution, self._problem = uncertainty.solution, uncertainty.solution.problem
        self.roles = {system: dict(self._problem.roles[system]) for system in found}
        self.estimates = {name: self._make_estimate(name) for name in self._problem.parameters}
        self.flags: list[Flag] = []
        self.notes: list[str] = []
        self.budget: Any = ()  # the rows, or a `Later` of them
        self._asked = self._problem.named or tuple(found[:1])
        self._withhold_undetermined()
        self._add_intervals()
        if self._problem.settings.budget:
            self._add_budget()
        elif budget_on_demand:
            self._promise_budget()
        for system, role, name in self._list_determined():
            if system in self._problem.leading:
                self.flags += flags.flag_doubtful_value(uncertainty, system, role, name)

    def _make_estimate(self, name: str) -> Estimate:
        parameter, value = self._problem.parameters[name], self._solution.point.values[name]
        if parameter.fixed:
            return Estimate(float(value), 0.0, 0.0, unit=parameter.unit)
        if not math.isfinite(sigma := self.uncertainty.sigma(name)):
            return Estimate(unit=parameter.unit)
        return Estimate(float(value), sigma, self.uncertainty.sigma_plain(name), unit=parameter.unit)

    def _list_meanings(self) -> dict[str, tuple[str, str]]:
        """The system and role of each temperature that has one. A thermal fit's is its Tr."""
        return {name: (system, role) for system, names in self.roles.items() for role, name in reversed(names.items())}

    def _list_determined(self) -> list[tuple[str, str, str]]:
        return [(*meaning, name) for name, meaning in self._list_meanings().items() if self.estimates[name].sigma]

    def _withhold_value(self, name: str) -> None:
        self.estimates[name] = Estimate(interval=self.estimates[name].interval, unit="K")

    def _withhold_undetermined(self) -> None:
        for system, names in self.roles.items():
            if "Tr_hot" in names and not checks.are_distinct(self.uncertainty, names["Tr"], names["Tr_hot"]):
                self.flags.append(Trouble.ONE_TEMPERATURE(system=system))
                del names["Tr"], names["Tr_hot"]
        meanings = self._list_meanings()
        for name, parameter in self._problem.parameters.items():
            if parameter.kind != "temperature" or (name in meanings and parameter.fixed):
                continue
            doubts = list(flags.flag_undetermined(self.uncertainty, *meanings[name], name)) if name in meanings else []
            if doubts or name not in meanings:
                self._withhold_value(name)
            if doubts:
                unseen = checks.is_unconstrained(self.uncertainty, name) and not parameter.limited
                self._report_doubts(*meanings[name], doubts, unseen)
        for names in self.roles.values():
            # Where Tr ran away altogether, the model is not this band, and its Tv means no more.
            ran_away = names.keys() == {"Tr", "Tv"} and checks.has_run_away(self._solution, names["Tr"])
            if ran_away and self.estimates[names["Tv"]].sigma:
                self._withhold_value(names["Tv"])

    def _report_doubts(self, system: str, role: str, doubts: list[Flag], unseen: bool) -> None:
        """A band that shows no excited level is an ordinary case, and so is a faint system that nobody asked for."""
        if reason := self._problem.terms.dataset(system).no_temperature.get(role):
            self.notes.append(f"{system} gives no {role}. {reason}")
        elif system in self._asked and not (role == "Tv" and unseen):
            self.flags += doubts
        elif system in self._asked:
            self.notes.append(f"The window shows too little of the excited levels of {system} to give a Tv.")
        else:
            self.notes.append(f"The data do not determine {role} of {system}.")

    def _add_intervals(self) -> None:
        method = self._problem.settings.intervals
        names = [name for name, (system, _) in self._list_meanings().items() if system in self._problem.leading]
        names = [name for name in self._problem.parameters.searched if name in names]
        if not method or not names:
            return
        if method == "mcmc":
            found = intervals.sample_intervals(self.uncertainty, names)
        else:
            found = {name: intervals.profile_interval(self.uncertainty, name) for name in names}
        self.estimates |= {name: replace(self.estimates[name], interval=interval) for name, interval in found.items()}
        self.flags += [] if found else [Trouble.SHORT_CHAIN()]

    def _list_followed(self) -> budget.Followed:
        return {
            system: {role: name for role, name in names.items() if self.estimates[name].sigma}
            for system, names in self.roles.items()
        }

    def _promise_budget(self) -> None:
        """It takes many times as long as the fit, so it is worked out when it is first read."""
        if not any((followed := self._list_followed()).values()):
            return
        self.budget = rows = Later(partial(_vary_model, self.uncertainty, followed))
        for system, role, name in self._list_determined():
            total: Any = Later(partial(_add_up_later, rows, system, role), source=rows)
            self.estimates[name] = replace(self.estimates[name], systematic=total)

    def _add_budget(self) -> None:
        if not any((followed := self._list_followed()).values()):
            return
        self.budget = _vary_model(self.uncertainty, followed)
        for system, role, name in self._list_determined():
            estimate = replace(self.estimates[name], systematic=budget.add_up_moves_K(self.budget, system, role))
            self.estimates[name] = estimate
            sigma = 0.0 if checks.is_slope_of_levels(self._solution, name) else estimate.sigma or 0.0
            if math.hypot(sigma, estimate.systematic or 0.0) > WIDEST_BAR * float(estimate):
                moves_K = budget.find_largest_moves_K(self.budget, system, role)
                doubt = Trouble.SWAMPED(system=system, role=role, source=max(moves_K, key=moves_K.__getitem__))
                self._withhold_value(name)
                self._report_doubts(system, role, [doubt], unseen=False)
        for system, names in followed.items():
            if names and (reason := self._problem.terms.dataset(system).no_alternative):
                self.notes.append(f"No other constants of {system} were tried for the systematic error. {reason}")


def _add_up_later(rows: Later, system: str, role: str) -> float:
    return budget.add_up_moves_K(rows.get(), system, role)


def _vary_model(uncertainty: Uncertainty, followed: budget.Followed) -> tuple[Variation, ...]:
    report_progress("working out the systematic errors")
    return budget.list_variations(uncertainty, followed, list_doubts(uncertainty), list_close_calls(uncertainty))
