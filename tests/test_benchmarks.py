from functools import partial

from benchmarks.harness import side_by_side


def test_repeats_keep_a_figure_that_does_not_apply():
    (found,) = side_by_side(partial(dict, seconds=1.5, gap=None), repeats=2)
    assert (found["seconds"], found["gap"]) == (1.5, None)
    assert found["peak_MB"] > 0
