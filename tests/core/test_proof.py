import pytest

import headrace
from headrace import Bound, Proof, Solution


@pytest.mark.parametrize(
    ("sense", "kind", "side"),
    [("max", "upper", "outer"), ("max", "lower", "inner"), ("min", "lower", "outer"), ("min", "upper", "inner")],
)
def test_a_bare_claim_is_put_on_its_side(sense, kind, side):
    proof = Proof.claimed(sense, 3, kind)
    assert [name for name, bound in vars(proof).items() if bound] == [side]
    assert proof.headline == (3.0, kind)
    assert proof.limits_every_policy == (side == "outer")


@pytest.mark.parametrize("kind", ["estimate", "proven", None])
def test_any_other_kind_proves_nothing(kind):
    assert not Proof.claimed("max", 3, kind).limits_every_policy


def test_a_doubt_ends_both_sides_and_the_first_reason_stays():
    doubted = Proof.exact(2, "all was tried").doubted("one was missed").doubted("and another")
    assert doubted.outer == doubted.inner == Bound(2.0, "estimate", "one was missed")


def test_a_changed_bound_does_not_keep_the_reason_of_the_old_one():
    solution = Solution.of(None, "stalled", Proof.limit("max", 5, "the cuts are valid"))
    solution.bound = 4.0
    assert solution.proven("max").outer == Bound(4.0, "upper", "the solver says so")


def test_a_proof_is_saved_with_its_policy():
    plan = headrace.solve(headrace.load("confluence"), "dp")
    plan.save("policy.npz")
    assert headrace.load_policy("policy.npz").proof == plan.proof
    assert plan.proof.inner == (pytest.approx(1472.502058), "exact", "every state was valued under every outcome")
