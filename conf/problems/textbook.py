"""A lake and a thermal plant meet a demand. The figures are those of SDDP.jl's tutorial; the least cost is 8333.33."""

import headrace


@headrace.problem(stages=3, sense="min")
def textbook(s: headrace.StageBuilder, capacity: float = 200) -> None:
    volume = s.state("volume", 0, capacity, initial=200)
    hydro, spill, thermal = (s.control(name, 0) for name in ("hydro", "spill", "thermal"))
    inflow = s.random("inflow", [0, 50, 100])
    s.require(volume.after == volume.before + inflow - hydro - spill)
    s.require(hydro + thermal == 150, "demand")
    s.objective([50, 100, 150][s.t % 3] * thermal)
