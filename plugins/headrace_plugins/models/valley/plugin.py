"""The valley as a plugin: the model, with its near term."""

from headrace.core.interfaces import Policy
from headrace.core.replanning import NearTerm
from headrace_plugins.models.valley import model


class Valley(model.Valley):
    """A tree of dams that sells its energy."""

    def near_term_of(self, policy: Policy) -> NearTerm[model.Valley, Policy]:
        from headrace_plugins.models.valley.near_term import ValleyNearTerm

        return ValleyNearTerm(self, policy)
