"""A few joint outcomes that stand for all the recorded years of one stage.

Years are ranked by their total. The driest and the wettest are outcomes of their own, and the rest fall into classes
that are smaller toward the tails. A class is represented by one of its real years, since class means would flatten
the differences between dams. The years are chosen to match the record's covariances, and then scaled to its means.
"""

import numpy as np

from headrace.base.arrays import Floats, Ints

STARTS, SWEEPS = 12, 3
MEAN_WEIGHT = 2.0  # of the means against the covariances


def _classes(years: int, count: int) -> tuple[list[Ints], Floats]:
    """Of the years by their rank; and the classes' chances."""
    numbers = np.arange(years)
    classes = (
        np.split(numbers, _edges(years, count))
        if _has_tails(years, count)
        else np.array_split(numbers, min(count, years))
    )
    return classes, np.array([len(members) for members in classes]) / years


def _has_tails(years: int, count: int) -> bool:
    return 4 <= count < years


def representatives(years: Floats, count: int) -> tuple[Ints, Floats]:
    """From (years, places): the rows that stand for them all, the driest first, and their probabilities."""
    order, (classes, chances) = np.argsort(years.sum(axis=1), kind="stable"), _classes(len(years), count)
    return (order if count >= len(years) else order[_representatives(years[order], classes, chances)]), chances


def outcomes(years: Floats, count: int, means: Floats) -> tuple[Floats, Floats]:
    """From (years, dams): the inflows, (outcomes, dams), and their probabilities."""
    years = years[np.argsort(years.sum(axis=1), kind="stable")]
    (classes, chances), tails = _classes(len(years), count), _has_tails(len(years), count)
    inflows = years[representatives(years, count)[0]]
    scaled = slice(1, -1) if tails else slice(None)
    for dam, mean in enumerate(means):
        if not chances[scaled] @ inflows[scaled, dam]:
            inflows[:, dam] = [years[members, dam].mean() for members in classes]
        part = chances[scaled] @ inflows[scaled, dam]
        wanted = mean - (chances @ inflows[:, dam] - part)
        if part > 0 and wanted > 0:
            inflows[scaled, dam] *= wanted / part
        elif mean > 0:
            inflows[:, dam] *= mean / (chances @ inflows[:, dam])
    return inflows, chances


def _edges(years: int, count: int) -> Ints:
    """Each class has one year, and the inner ones share the rest."""
    shares = np.sin(np.pi * np.arange(count - 1) / (count - 1)).cumsum()
    return np.asarray(np.arange(1, count) + np.rint((years - count) * shares / shares[-1]), np.int64)


def _representatives(years: Floats, classes: list[Ints], chances: Floats) -> list[int]:
    spread = years.std(axis=0)
    standard = (years - years.mean(axis=0)) / np.where(spread > 1e-9 * years.mean(axis=0), spread, np.inf)
    points = np.column_stack([np.full(len(years), MEAN_WEIGHT), standard])
    wanted, random = points.T @ points / len(years), np.random.default_rng(0)
    starts = [[int(random.choice(members)) for members in classes] for _ in range(STARTS if len(spread) < 50 else 1)]
    return min(_descend(points, classes, chances, chosen, wanted) for chosen in starts)[1]


def _descend(
    points: Floats, classes: list[Ints], chances: Floats, chosen: list[int], wanted: Floats
) -> tuple[float, list[int]]:
    """Change one class's year at a time; returns the misfit of the second moments, and the years."""
    error = (points[chosen].T * chances) @ points[chosen] - wanted
    for _ in range(SWEEPS):
        before = chosen.copy()
        for k, (members, chance) in enumerate(zip(classes, chances)):
            error -= chance * np.outer(points[chosen[k]], points[chosen[k]])
            candidates = points[members]
            misfit = 2 * ((candidates @ error) * candidates).sum(axis=1) + chance * (candidates**2).sum(axis=1) ** 2
            chosen[k] = int(members[misfit.round(9).argmin()])
            error += chance * np.outer(points[chosen[k]], points[chosen[k]])
        if chosen == before:
            break
    return round(float((error**2).sum()), 9), chosen
