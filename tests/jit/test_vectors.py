"""The vector code against NumPy, at every length and offset around a vector's width."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from headrace.jit import vectors
from headrace.jit.compiling import kernel
from headrace.jit.vectors import LANES

SIZE = 6 * LANES
offsets, counts, seeds = st.integers(0, LANES + 1), st.integers(1, 4 * LANES), st.integers(0, 2**32 - 1)


@kernel
def of_any_length(targets, left, right, at, start, count):
    vectors.raise_to(targets[0], at, left, start, 0.25, count)
    vectors.raise_to_scaled(targets[1], left, right, -2.0, 0.25, at, at + count)
    vectors.fill(targets[2], at, 7.0, count)
    return (
        vectors.best_sum(left, at, right, start, count),
        vectors.where_best_sum(left, at, right, start, count),
        vectors.best_scaled_sum(left, right, targets[3], -2.0, at, at + count),
    )


@kernel
def of_whole_vectors(targets, left, right, at, start, count):
    vectors.add_scaled(targets[0], at, left, start, -2.0, count)
    vectors.copy(targets[1], at, left, start, count)
    return vectors.least(left, start, count), vectors.dot(left, at, right, start, count)


@kernel
def by_lane(left, right, target):
    one, other = vectors.load(left, 0), vectors.load(right, 0)
    vectors.store(target, 0, vectors.divide(vectors.absolute(one), vectors.splat(4.0)))
    return vectors.lanes_less(one, other), vectors.place_of(left, LANES, right[0])


def arrays(seed):
    """Of small whole numbers, so that sums are exact and ties are many."""
    targets, left, right = np.split(np.random.default_rng(seed).integers(-4, 5, (6, SIZE)).astype(float), [4, 5])
    return targets, targets.copy(), left[0], right[0]


@given(seeds, offsets, offsets, counts)
def test_a_stretch_of_any_length_is_covered_and_nothing_beside_it(seed, at, start, count):
    targets, expected, left, right = arrays(seed)
    here, there = slice(at, at + count), slice(start, start + count)
    expected[0, here] = np.maximum(expected[0, here], left[there] + 0.25)
    expected[1, here] = np.maximum(expected[1, here], (left - 2 * right)[here] + 0.25)
    expected[2, here] = 7.0
    sums, scaled = left[here] + right[there], (left + right - 2 * expected[3])[here]
    assert of_any_length(targets, left, right, at, start, count) == (sums.max(), at + sums.argmax(), scaled.max())
    assert targets.tolist() == expected.tolist()


@given(seeds, offsets, offsets, counts)
def test_whole_vectors_need_no_alignment(seed, at, start, count):
    (targets, expected, left, right), count = arrays(seed), vectors.padded(count)
    here, there = slice(at, at + count), slice(start, start + count)
    expected[0, here] -= 2 * left[there]
    expected[1, here] = left[there]
    assert of_whole_vectors(targets, left, right, at, start, count) == (left[there].min(), left[here] @ right[there])
    assert targets.tolist() == expected.tolist()


def test_a_strided_array_is_refused_rather_than_misread():
    targets, _, left, right = arrays(0)
    with pytest.raises(TypeError, match="contiguous array of doubles"):
        of_whole_vectors(targets, left[::2], right, 0, 0, LANES)


@given(seeds)
def test_lanes_are_compared_and_found(seed):
    targets, _, left, right = arrays(seed)
    less, place = sum(2**lane for lane in range(LANES) if left[lane] < right[lane]), (left[LANES:] == right[0]).argmax()
    assert by_lane(left, right, targets[0]) == (less, LANES + place)
    assert targets[0, :LANES].tolist() == (np.abs(left[:LANES]) / 4).tolist()
