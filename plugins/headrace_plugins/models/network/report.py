"""The report of a network: what to do now, how the system fares, and last how that was found."""

from collections.abc import Iterator

import numpy as np

from headrace.files.storage import Table
from headrace.plans import tables
from headrace.plans.problem_findings import ProblemFindings
from headrace.plans.results import speaks_of_cost
from headrace.report import evidence
from headrace.report.curves import MOST_PANELS
from headrace.report.diagram import MOST_ROWS
from headrace.report.evidence import record_sections, sample_of
from headrace.report.lakes import risk_sections, value_tables
from headrace.report.page import Section
from headrace.report.problem import band_panels, cropped, unvisited, value_panels
from headrace_plugins.models.network import decision, diagrams, readings
from headrace_plugins.models.network.model import Network
from headrace_plugins.models.network.summaries import Years, is_years, storage_limits

_TABLES = {
    "prices": ("Prices by bus and block", "What one more MWh of demand would cost: its mean and its percentiles."),
    "shortage": ("Shortage", "The chance that some demand goes unserved in a {period}, and how much."),
    "congestion": (
        "Congestion",
        "How often each line is full. Its rent is the difference in price on what it carries.",
    ),
    "duties": ("Duties", "The chance of missing each in a {period}."),
    "constraints": (
        "Constraints",
        "How often each one binds, and the chance of missing it in a {period}. Its price is what easing it by one "
        "unit would save: in an hour, or in a stage if it holds once.",
    ),
    "heads": (
        "Planned and true output",
        "Of all the plants that have a head. The plan and its bound are for planes that stand for those heads; the "
        "largest difference is that of any one scenario. summary_heads_by_plant.csv has each plant.",
    ),
}


def sections(findings: ProblemFindings[Network]) -> Iterator[Section]:
    yield from (*_operation(findings), *_curves(findings), *_layout(findings), *_evidence(findings))


def _operation(findings: ProblemFindings[Network]) -> Iterator[Section]:
    network = findings.model
    found = {name.removeprefix("summary_"): table for name, table in findings.summaries.items()}
    now = findings.first_decision
    if warnings := [note.text for note in network.notes if note.warning]:
        yield Section("Warnings", points=warnings)
    usual = decision.brief(network, now.table)
    usual = {name: column[usual["case"] == "usual"] for name, column in usual.items() if name != "case"}
    text = (
        now.heading.partition(" One such")[0] + " Means over its hours, with the usual inflows; first_decision.csv has "
    )
    yield Section(
        "What to do now", text + "each block, and a dry and a wet case.", table=tables.with_units(network, usual)
    )
    period = "year" if is_years(network) and sum(network.labels.seconds) < 4e7 else "run through the stages"
    for name, (title, text) in _TABLES.items():
        if name in found:
            yield Section(title, text.format(period=period), table=tables.with_units(network, found[name]))
    if "generation" in found:
        text = "What a pump, a store or a market takes is negative. summary_generation.csv has each part."
        yield Section("Generation by source", text, table=tables.with_units(network, _by_source(found["generation"])))
    if findings.traces:
        yield from risk_sections(findings, sample_of(findings, Years(network, findings.traces).count))


def _by_source(generation: Table) -> Table:
    """Generators stand alone, unless they are many."""
    frame = tables.as_frame(generation)
    if (is_generator := frame["source"] == "generator").sum() <= MOST_PANELS:
        frame["source"] = frame["source"].mask(is_generator, frame["part"])
    sums = frame.drop(columns="part").groupby(["source", "bus"], sort=False).sum().reset_index()
    return {name: sums[name].tolist() for name in sums}


def _curves(findings: ProblemFindings[Network]) -> Iterator[Section]:
    bands = {key: np.array(column) for key, column in findings.summaries.get("summary_bands", {}).items()}
    texts = {
        "volume": ("Volumes", "At the end of each stage, in hm³ for a lake and MWh for a store."),
        "price": ("Prices through the stages", "For each MWh, as a mean over each stage's hours."),
    }
    if bands:
        for quantity, (title, text) in texts.items():
            chosen = {key: column[bands["quantity"] == quantity] for key, column in bands.items()}
            if names := list(dict.fromkeys(chosen["part"].tolist())):
                text += f" The median, the middle half and the middle 90%.{cropped(names)}"
                yield Section(title, text, [band_panels(chosen | {"name": chosen["part"]}, names[:MOST_PANELS])])
    values = findings.water_values
    if names := list(dict.fromkeys(values["part"])):
        text = "Of one more hm³ in a lake, or MWh in a store, with the others at their medians."
        text += unvisited(values) + cropped(names)
        general = dict(values) | {
            "state": values["part"],
            "amount": values["volume"],
            "marginal_value": values["water_value"],
        }
        yield Section("Water values", text, [value_panels(general, names[:MOST_PANELS])])
        yield from value_tables(findings.model, values, storage_limits(findings.model), "hm³")


def _layout(findings: ProblemFindings[Network]) -> Iterator[Section]:
    network = findings.model
    if nodes := network.spec.nodes:
        text = "Water runs down the page; a larger dot stores more, and a hollow one is a junction."
        yield Section(
            "The rivers",
            text + (f" The first {MOST_ROWS} rows are drawn." if len(nodes) > MOST_ROWS // 2 else ""),
            [diagrams.rivers(network)],
        )
    if network.spec.buses:
        yield Section("The grid", "", [diagrams.grid(network)])
    yield Section("The parts", table=readings.overview(network))


def _evidence(findings: ProblemFindings[Network]) -> Iterator[Section]:
    plan, score, network = findings.plan, findings.score, findings.model
    if score:
        noun = "cost" if speaks_of_cost(network, score.value) else "gain"
        yield Section(f"The {noun} of each scenario", "", [evidence.payoffs(network, score)])
    yield from record_sections(findings)
    if notes := [note.text for note in network.notes if not note.warning]:
        yield Section("What was done to the input", points=notes)
    yield from evidence.convergence_section(plan, score)
    yield from evidence.multiplier_section(plan, "dual of the row")
