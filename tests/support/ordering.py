"""Random problems of ordering stock, whose round figures make many ties, and whose trees are not small."""

import numpy as np

import headrace


def random_ordering(seed, stages=10):
    """Orders may take a stage to arrive, demand may wait, and most states have no high."""
    random = np.random.default_rng(seed)
    products = int(random.integers(1, 3))
    needs = 10 * random.integers(0, 9, (stages, 3, products))
    prices, holding, waiting = (random.integers(*span, products).tolist() for span in ((5, 40), (0, 3), (8, 30)))
    is_late, is_refunded, high = random.random() < 0.7, random.random() < 0.5, random.choice([None, None, 150])
    most_ordered = int(random.integers(50, 200))

    @headrace.problem(stages=stages, sense="min")
    def ordering(s):
        need, orders = s.random("need", needs[s.t]), 0
        for k, price in enumerate(prices):
            held, owed = s.state(f"held {k}", 0, high, initial=10), s.state(f"owed {k}", 0, initial=0)
            sold, lost, ordered = (
                s.control(f"sold {k}", 0),
                s.control(f"lost {k}", 0),
                s.state(f"ordered {k}", 0, initial=0),
            )
            s.require(held.after == held.before + (ordered.before if is_late else ordered.after) - sold - lost)
            s.require(owed.after == owed.before + need[k] - sold)
            s.objective(price * ordered.after + holding[k] * held.after + waiting[k] * owed.after)
            if s.t == stages - 1:
                s.objective(price * (owed.after - is_refunded * held.after))
            orders += ordered.after
        if products > 1:
            s.require(orders <= most_ordered)

    return ordering()
