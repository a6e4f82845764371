"""The picture in docs/performance.md: each solver's proven gap against its time."""

from collections.abc import Iterator
from functools import partial

from benchmarks.harness import OUTPUTS, Row, side_by_side, solve_and_score

VALLEYS = ("dordogne", "academic_12")
METHODS: dict[str, tuple[str, str]] = {
    "dadp": ("dadp", "constant"),
    "dadp dynamic": ("dadp", "dynamic"),
    "dadp learned": ("dadp", "learned"),
    "sddpc": ("sddpc", "constant"),
    "auto": ("auto", "constant"),
}


def choice() -> Iterator[Row]:
    """Default settings; one run each, on 10,000 common scenarios. Also draws outputs/benchmarks/choice.png."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    for valley, panel in zip(VALLEYS, figure.subplots(1, len(VALLEYS))):
        runs = [partial(solve_and_score, valley, *method, 10_000) for method in METHODS.values()]
        for name, marker, figures in zip(METHODS, "ov^s*", side_by_side(*runs, repeats=1)):
            point = figures["solve_s"], max(0.0, 100 * figures["gap"])
            panel.plot(*point, marker, label=name, markersize=8, clip_on=False)
            yield {"valley": valley, "method": name, "solve_s": point[0], "gap_%": round(100 * figures["gap"], 2)}
        panel.set(title=valley, xscale="log", xlabel="seconds to solve", ylabel="proven gap (%)", xlim=(0.2, 200))
        panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
        panel.xaxis.set_major_formatter("{x:g}")
        panel.spines[["top", "right"]].set_visible(False)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(OUTPUTS / "choice.png", dpi=110)
