"""Each hydro's inflow as a constant, factors of its last inflows, and a noise: as given, or fitted to its history."""

from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from headrace.base.arrays import Floats
from headrace.core.model import Note
from headrace_plugins.hydro.files.limits import MAX_LAGS
from headrace_plugins.models.network.novomodelo import schemas
from headrace_plugins.models.network.novomodelo.case import Case
from headrace_plugins.models.network.novomodelo.periodic import YEAR, Fit, PeriodicFit, noise_shares
from headrace_plugins.models.network.novomodelo.seasons import PastInflows, Seasons

STATS, COEFFICIENTS, ANNUAL = "inflow_seasonal_stats", "inflow_ar_coefficients", "inflow_annual_component"


class Inflow(NamedTuple):
    """By stage."""

    means: Floats
    constants: Floats
    deviations: Floats  # of the noise
    carries: Floats  # (stages, lags)
    lasts: Floats  # before the first stage, the latest first


class Autoregressions:
    def __init__(self, case: Case) -> None:
        self.case, self.seasons = case, Seasons(case)
        self._has_stats, self._has_coefficients = (bool(case.files.groups(table)) for table in (STATS, COEFFICIENTS))
        self._fits: dict[int, Fit] = {}
        if case.files.groups("inflow_history") and not (self._has_stats and self._has_coefficients):
            self._fit()

    @cached_property
    def _past(self) -> PastInflows:
        if not self.seasons.are_dated:
            raise self.case.files.fault("stages.json", "past inflows need `season_definitions`; add them.")
        return PastInflows(self.case, self.seasons, MAX_LAGS)

    def _fit(self) -> None:
        for (number,) in self.case.files.groups("inflow_history"):
            flows, seasons = self._past.history(number), self._past.seasons
            self._fits[number] = PeriodicFit(flows, seasons, self.seasons.count, self.case.config.estimation).fit()
        text = "The inflows' autoregression was fitted to the history, by novomodelo's method."
        if has_annual := self.case.config.estimation.order_selection == "pacf_annual":
            text += (
                " With an annual term, its figures differ somewhat. For novomodelo's own, run that with "
                "exports.stochastic, and copy the inflow_*.parquet that it writes into scenarios/."
            )
        self.case.notes.append(Note(text, has_annual))

    def correlation(self, numbers: list[int], stage_id: int) -> Floats:
        """Of those hydros' noises in that stage's season, as far as they were fitted."""
        if not self._fits:
            return np.eye(len(numbers))
        rows = self._past.seasons == self.seasons.of_stage.get(stage_id)
        residuals = pd.DataFrame({number: fit.residuals[rows] for number, fit in self._fits.items()})
        matrix = np.nan_to_num(residuals.reindex(columns=numbers).corr().to_numpy())
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def inflows(self) -> dict[int, Inflow]:
        return {number: self._inflow(hydro) for number, hydro in self.case.hydros.items()}

    def _inflow(self, hydro: schemas.Hydro) -> Inflow:
        case, terms = self.case, self._terms(hydro)
        coefficients, annual = map(np.array, zip(*(terms[stage.id] for stage in case.stages)))
        lags = int(np.flatnonzero(coefficients.any(axis=0) | annual.any(axis=0)).max(initial=-1)) + 1
        if lags and not self.seasons.are_the_stages:
            case.omissions.add("lags", hydro.name)
            lags = 0
        means, deviations = self._statistics(hydro, lags)
        own_means, own_deviations = means[lags:], deviations[lags:]
        if not lags:
            return Inflow(own_means, own_means, own_deviations, coefficients[:, :0], np.zeros(0))
        earlier = lags + np.arange(len(case.stages))[:, None] - np.arange(1, lags + 1)
        by_deviation = coefficients[:, :lags] / np.where(deviations > 0, deviations, np.inf)[earlier] + annual[:, :lags]
        carries = own_deviations[:, None] * by_deviation
        constants = own_means - (carries * means[earlier]).sum(axis=1)
        noise = own_deviations * self._noise_ratios(hydro, terms, lags)
        return Inflow(own_means, constants, noise, carries, self._lasts(hydro, lags))

    def _seasons_from(self, lags: int) -> list[int | None]:
        """Of so many stages before the first, and of the study's."""
        seasons = [self.seasons.of_stage.get(stage.id) for stage in self.case.stages]
        return [
            None if seasons[0] is None else (seasons[0] - k) % self.seasons.count for k in range(lags, 0, -1)
        ] + seasons

    def _given_statistics(self, hydro: schemas.Hydro) -> dict[int, tuple[float, float]]:
        """The mean and the deviation, by the stage's id in rising order."""
        rows = self.case.files.rows(STATS, hydro.id)
        found = dict(sorted(zip(rows["stage_id"].astype(int).tolist(), zip(rows["mean_m3s"], rows["std_m3s"]))))
        if len(found) < len(rows["stage_id"]):
            raise self.case.files.fault(STATS, f"{hydro.name} has two rows for one stage; keep one.")
        return found

    def _statistics(self, hydro: schemas.Hydro, lags: int) -> tuple[Floats, Floats]:
        """The mean and the deviation in those stages. One before the study with no figures takes its season's first."""
        case, seasons, fit = self.case, self._seasons_from(lags), self._fits.get(hydro.id)
        by_season: dict[int | None, Any] = dict(enumerate(zip(fit.means, fit.deviations))) if fit else {}
        if fit and not self._has_stats:
            if np.isnan(figures := np.array([by_season.get(season, (np.nan, np.nan)) for season in seasons])).any():
                raise case.files.fault(
                    "inflow_history", f"{hydro.name} has no whole record of some stage's season; add one."
                )
            return figures[:, 0], figures[:, 1]
        by_stage = self._given_statistics(hydro)
        by_season |= {self.seasons.of_stage.get(number): by_stage[number] for number in reversed(by_stage)}
        before = (
            by_stage.get(case.stages[0].id - lags + k, by_season.get(seasons[k], (0.0, 0.0))) for k in range(lags)
        )
        figures = np.nan_to_num([*before, *(by_stage.get(stage.id, (0.0, 0.0)) for stage in case.stages)])
        return figures[:, 0], figures[:, 1]

    def _terms(self, hydro: schemas.Hydro) -> dict[int, Floats]:
        """By the stage's id, two rows by lag: the factors of standardised inflows, and of plain ones."""
        files, found = self.case.files, defaultdict[int, Floats](lambda: np.zeros((2, MAX_LAGS)))
        if not self._has_coefficients and (fit := self._fits.get(hydro.id)):
            for number, season in self.seasons.of_stage.items():
                found[number][0, : fit.coefficients.shape[1]] = fit.coefficients[season]
            return found
        rows = files.rows(COEFFICIENTS, hydro.id)
        for number, lag, coefficient in zip(rows["stage_id"].astype(int), rows["lag"].astype(int), rows["coefficient"]):
            if not 1 <= lag <= MAX_LAGS or found[number][0, lag - 1]:
                raise files.fault(COEFFICIENTS, f"give each of {hydro.name}'s lags once a stage, from 1 to {MAX_LAGS}.")
            found[number][0, lag - 1] = coefficient
        rows = files.rows(ANNUAL, hydro.id)
        for number, weight, size in zip(
            rows["stage_id"].astype(int), rows["annual_coefficient"], rows["annual_std_m3s"]
        ):
            found[number][1, :YEAR] = weight / (YEAR * size) if size else 0.0
        return found

    def _noise_ratios(self, hydro: schemas.Hydro, terms: dict[int, Floats], lags: int) -> Floats:
        """By stage, over its deviation. Each season's first stage stands for it, even one before the study."""
        count, of_stage = self.seasons.count, self.seasons.of_stage
        if not self._has_coefficients and (fit := self._fits.get(hydro.id)):
            coefficients = fit.coefficients
        else:
            given = self._given_statistics(hydro) or dict(zip(self.case.stage_ids, zip(*self._statistics(hydro, 0))))
            by_season, deviations = np.zeros((count, 2, lags)), np.zeros(count)
            for number in filter(of_stage.__contains__, reversed(given)):
                by_season[of_stage[number]], deviations[of_stage[number]] = terms[number][:, :lags], given[number][1]
            earlier = (np.arange(count)[:, None] - np.arange(1, lags + 1)) % count
            coefficients = by_season[:, 0] + by_season[:, 1] * deviations[earlier]
        if (shares := noise_shares(coefficients)).min() < 0:
            raise self.case.files.fault(COEFFICIENTS, f"those of {hydro.name} are not stationary; lower them.")
        return np.asarray(np.sqrt(shares)[np.array(self._seasons_from(0))])

    def _lasts(self, hydro: schemas.Hydro, lags: int) -> Floats:
        if np.isnan(lasts := self._past.last(hydro.id, lags)).any():
            fault = f"{hydro.name} needs its inflows in the {lags} seasons before the study"
            raise self.case.files.fault(self.case.starts_file, f"{fault}. Give them as its `recent_inflows`.")
        return lasts
