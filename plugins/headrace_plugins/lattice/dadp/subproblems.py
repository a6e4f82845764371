"""The nodes solved one by one, each buying its arrivals and selling its outflow at the multipliers.

For one node and stage, G(w) is the best it makes of water w, selling at the downstream multiplier. With stock x,
inflow a and own multiplier p, it buys the arrival z that maximises G(x + a + z) - p z: a sliding-window maximum.
z is limited to what can really arrive under that outcome; narrower limits would make the bound false.

`backward.py` finds the values, and `forward.py` the gradient. Both take `knots` for heads and `fees` for discharge
steps. Either may be None, and numba then compiles none of its branches.
"""

from typing import Any, NamedTuple

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline
from headrace_plugins.lattice.physics.stage import (
    Stage,
)


class Pairs(NamedTuple):
    """A pair is an information state reached together with the outcome that led to it."""

    chances: Floats  # (states before, outcomes), times the discount of the stage before
    pair_of: Ints  # (states before, outcomes); -1 for an impossible outcome
    pair_state: Ints
    pair_outcome: Ints
    arrival: Ints  # (least and most, outcomes, nodes)
    column_of: Ints  # by node: the multiplier at which it buys, or -1


class Choices(NamedTuple):
    """One stage of the backward pass. Values and prices have a row for each information state."""

    prices: Floats
    after: Floats
    before: Floats
    water: Any  # by pair and stock: what the node has once it has bought


class Masses(NamedTuple):
    """One stage of the forward pass: the discounted chance of each information state and stock."""

    before: Floats
    after: Floats
    traded: Floats  # (states, nodes from `first`, bought and sold); with fees, also the chances of each off the steps
    first: int


class Workspace(NamedTuple):
    """Scratch. All but the first are as long as `longest_flow`."""

    by_pair: Floats
    kept: Floats
    sold: Floats
    by_water: Floats
    in_hand: Floats
    peaks: Floats
    zeros: Floats  # the forward pass counts in it, and clears it again


@inline
def group_end(stage: Stage, pairs: Pairs, pair: int) -> int:
    """Consecutive pairs with one state and one realisation share their work."""
    state, realisation = pairs.pair_state[pair], stage.realisation_of[pairs.pair_outcome[pair]]
    while (
        pair < len(pairs.pair_state)
        and pairs.pair_state[pair] == state
        and stage.realisation_of[pairs.pair_outcome[pair]] == realisation
    ):
        pair += 1
    return pair


@inline
def trade_prices(pairs: Pairs, prices: Floats, state: int, node: Any, i: int) -> Any:
    """At which the node buys, and sells."""
    buying = prices[state, pairs.column_of[i]] if node.last_child >= 0 else 0.0
    return buying, prices[state, pairs.column_of[node.downstream]] if node.downstream >= 0 else 0.0
