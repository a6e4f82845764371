"""A synthetic microgrid, in kWh and cents: houses on a ring with chords, of which some have panels or a battery."""

import math
from typing import Any

import headrace


@headrace.problem(stages=24, sense="min")
def microgrid(s: Any, houses: int = 12) -> None:
    tariff = 32 if 17 <= s.t < 22 else 22 if 7 <= s.t < 17 else 14
    sun = max(0.0, math.sin(math.pi * (s.t - 6) / 12)) * s.random("sun", [0.5, 1.0, 1.5])
    usual = 0.4
    if 7 <= s.t < 9:
        usual += 0.5
    if 17 <= s.t < 22:
        usual += 1.2
    ring = [(k, (k + 1) % houses) for k in range(houses if houses > 2 else houses - 1)]
    received: list[Any] = [0.0] * houses
    for start, end in ring + [(k, (k + houses // 2) % houses) for k in range(0, houses // 2, 3) if houses > 3]:
        onward, back = (s.control(f"line {a} to {b}", 0, 1) for a, b in ((start, end), (end, start)))
        received[start] += back - onward
        received[end] += onward - back
        s.objective(0.5 * (onward + back))
    for k in range(houses):
        house = s.part(f"house {k}")
        demand = (0.7 + 0.15 * (k % 5)) * usual * house.random("demand", [0.5, 1.0, 1.5])
        bought, unused = house.control("bought", 0), house.control("unused", 0)
        supply = bought - unused + (2 * sun if k % 3 == 1 else 0)
        if k % 3 == 0:
            battery = house.state("battery", 0, 6, initial=0)
            charge, discharge = house.control("charge", 0, 2), house.control("discharge", 0, 2)
            house.require(battery.after == battery.before + 0.9 * charge - discharge)
            supply += discharge - charge
        s.require(supply + received[k] == demand, f"balance {k}")
        s.objective(tariff * bought)
