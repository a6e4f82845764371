"""Declared problems. What a plugin's solver reads of one, and what its policy implements, is listed here."""

from headrace.problems.graph import ROOT, Arc, Graph, Node
from headrace.problems.model import Problem
from headrace.problems.policy import Actions, ProblemPolicy
from headrace.problems.stage import StageProblem

__all__ = ["ROOT", "Actions", "Arc", "Graph", "Node", "Problem", "ProblemPolicy", "StageProblem"]
