import pytest

from headrace import conformance


@pytest.mark.parametrize("solver", ["scan", "one_path"])
@pytest.mark.parametrize("check", conformance.SOLVER_CHECKS)
def test_the_solvers_conform(check, solver):
    check(solver)


@pytest.mark.parametrize(("kind", "name"), [("forward", "regularised"), ("stopping", "slow_pace")])
def test_the_parts_of_sddp_conform(kind, name):
    conformance.check_sddp_part(kind, name)


def test_the_information_process_conforms():
    conformance.check_information("dry_spell")


def test_the_coordinator_conforms():
    conformance.check_coordinator("target_level")
