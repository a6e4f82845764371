import pytest

from headrace import conformance


@pytest.mark.parametrize("check", conformance.SOLVER_CHECKS)
def test_the_solver_conforms(check):
    check("scan")


def test_the_information_process_conforms():
    conformance.check_information("dry_spell")


def test_the_coordinator_conforms():
    conformance.check_coordinator("target_level")
