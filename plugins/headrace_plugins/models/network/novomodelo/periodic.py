"""A periodic autoregression of standardised flows: z[t] = coefficients[season] @ (z[t-1], z[t-2], ...) + noise."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from headrace.base.arrays import Floats, Ints
from headrace_plugins.models.network.novomodelo.schemas import Estimation

YEAR = 12  # the lags that an annual term averages
SIGNIFICANT = 1.96  # standard errors of a partial autocorrelation
ALIKE = 1e-6  # m3/s
MOSTLY_POSITIVE = 0.1  # the largest share of negative flows


def noise_shares(coefficients: Floats) -> Floats:
    """By season: the noise's variance that leaves each z a variance of 1, by the Yule-Walker equations.

    >>> noise_shares(np.array([[0.6], [0.0]])).tolist()
    [0.64, 1.0]
    """
    count, lags = coefficients.shape
    system = np.eye(count * lags).reshape(count, lags, count, lags)  # its unknowns are the autocorrelations
    for season, lag, other in np.ndindex(count, lags, lags):
        if lag != other:
            system[season, lag, (season - 1 - min(lag, other)) % count, abs(lag - other) - 1] -= coefficients[
                season, other
            ]
    correlations = np.linalg.lstsq(system.reshape(count * lags, count * lags), coefficients.ravel())[0]
    return np.asarray(1 - (coefficients * correlations.reshape(count, lags)).sum(axis=1))


class Fit(NamedTuple):
    """By season."""

    means: Floats
    deviations: Floats
    coefficients: Floats  # with any annual term spread over its lags
    residuals: Floats  # by occurrence


class _Standardised:
    """A series with a figure for each occurrence of a season, and NaN in its gaps."""

    def __init__(self, figures: Floats, seasons: Ints, count: int, settles: bool = False) -> None:
        own = [figures[(seasons == season) & np.isfinite(figures)] for season in range(count)]
        self.counts = np.array(list(map(len, own)))
        self.means, self.deviations = np.array([_moments(one, settles) for one in own]).T
        self.z = (figures - self.means[seasons]) / np.where(self.deviations > 0, self.deviations, np.inf)[seasons]


def _moments(flows: Floats, settles: bool) -> tuple[float, float]:
    """With `settles`, a flow that is mostly one whole number, as below a regulated outlet, is always that."""
    if len(flows) < 2:
        return np.nan, np.nan
    if np.ptp(flows) <= ALIKE:
        return flows[0], 0.0
    figures, counts = np.unique(flows.round(), return_counts=True)
    if settles and counts.max() > len(flows) / 2 and (flows < 0).mean() <= MOSTLY_POSITIVE:
        return figures[counts.argmax()], 0.0
    return flows.mean(), flows.std()


def _lagged(series: Floats, lags: int) -> Floats:
    """A column for each of 0 to `lags` occurrences before."""
    return np.asarray(sliding_window_view(np.r_[np.full(lags, np.nan), series], lags + 1)[:, ::-1])


class PeriodicFit:
    """By the periodic Yule-Walker equations, as Maceira and Damazio (2006) do and novomodelo follows.

    A season's order is its last lag with a significant partial autocorrelation. It is lowered while a wetter past
    would make that season drier, or would leave it no room for noise.
    """

    def __init__(self, flows: Floats, seasons: Ints, count: int, settings: Estimation) -> None:
        self._seasons, self._count, self._settings = seasons, count, settings
        self._has_annual, self._flows = (
            settings.order_selection == "pacf_annual",
            _Standardised(flows, seasons, count, True),
        )
        self._lags = max(settings.max_order, YEAR if self._has_annual else 0)
        self._annual = _Standardised(_lagged(flows, YEAR)[:, 1:].mean(axis=1), seasons, count)  # of the year before
        self._correlations = list(map(self._correlations_in, range(count)))

    def _correlations_in(self, season: int) -> Floats:
        """Between its flow, its lags up to the highest order, and the mean of the year before."""
        most, size = self._settings.max_order, self._settings.max_order + 2
        earlier, lagged = (season - np.arange(most + 1)) % self._count, np.nan_to_num(_lagged(self._flows.z, most))
        counts, matrix = self._flows.counts[earlier].clip(1), np.eye(size)
        for lag in range(most + 1):
            own = lagged[self._seasons == earlier[lag], : most + 1 - lag]
            matrix[lag, lag + 1 : -1] = own[:, 0] @ own[:, 1:] / np.maximum(counts[lag], counts[lag + 1 :])
        rows = self._seasons == season
        matrix[:-1, -1] = (
            np.nan_to_num(self._annual.z[rows]) @ lagged[rows] / np.maximum(counts, self._annual.counts[season])
        )
        return np.asarray((matrix + np.triu(matrix, 1).T).clip(-1, 1))

    def _solved(self, season: int, order: int) -> Floats:
        """The factors of so many lags, and of any annual term."""
        terms, matrix = [*range(1, order + 1), *([-1] if self._has_annual else [])], self._correlations[season]
        return np.asarray(np.linalg.lstsq(matrix[np.ix_(terms, terms)], matrix[0, terms])[0])

    def _partial_correlation(self, season: int, lag: int) -> float:
        if not self._has_annual:
            return float(self._solved(season, lag)[-1])
        terms = [*range(lag + 1), -1]
        inverse = np.linalg.pinv(self._correlations[season][np.ix_(terms, terms)])
        return float(-inverse[0, lag] / np.sqrt(abs(inverse[0, 0] * inverse[lag, lag]) or 1.0))

    def _with_order_up_to(self, season: int, ceiling: int) -> tuple[int, Floats]:
        threshold, coefficients = SIGNIFICANT / np.sqrt(self._flows.counts[season] or 1), np.zeros(self._lags)
        significant = (lag for lag in range(ceiling, 0, -1) if abs(self._partial_correlation(season, lag)) > threshold)
        order = next(significant, min(int(self._has_annual), ceiling))
        factors, largest = self._solved(season, order), self._settings.max_coefficient_magnitude or np.inf
        if not order or np.abs(factors[:order]).max() > largest or (factors[0] < 0 and not self._has_annual):
            return 0, coefficients
        coefficients[:order] = factors[:order]
        if self._has_annual and (size := self._annual.deviations[season]) > 0:
            deviations = self._flows.deviations[(season - 1 - np.arange(YEAR)) % self._count]
            coefficients[:YEAR] += factors[-1] * np.nan_to_num(deviations) / (YEAR * size)
        return order, coefficients

    def fit(self) -> Fit:
        ceilings = [self._settings.max_order] * self._count
        found = [self._with_order_up_to(season, ceiling) for season, ceiling in enumerate(ceilings)]
        while True:
            orders, coefficients = map(np.array, zip(*found))
            contrary = _contrary(coefficients, orders)
            if not (unsound := contrary or np.flatnonzero((noise_shares(coefficients) < 0) & (orders > 0)).tolist()):
                break
            for season in unsound:
                ceilings[season] = (ceilings[season] if contrary and not self._has_annual else orders[season]) - 1
                found[season] = self._with_order_up_to(season, ceilings[season])
        expected = np.nansum(_lagged(self._flows.z, self._lags)[:, 1:] * coefficients[self._seasons], axis=1)
        return Fit(self._flows.means, self._flows.deviations, coefficients, self._flows.z - expected)


def _contrary(coefficients: Floats, orders: Ints) -> list[int]:
    """The seasons that a wetter one within their order would make drier."""
    count, lags = coefficients.shape
    responses = np.ones((count, lags + 1))  # of each season, to a shock so many seasons before
    for lag in range(1, lags + 1):
        responses[:, lag] = sum(coefficients[:, k - 1] * np.roll(responses[:, lag - k], k) for k in range(1, lag + 1))
    return [season for season, order in enumerate(orders) if (responses[season, : order + 1] < 0).any()]
