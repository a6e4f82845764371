"""The report of a lattice model: first what to do, then the curves to run by, and last how it was found."""

from collections.abc import Iterator

from headrace.plans import lakes, operating, tables
from headrace.plans.lattice_findings import LatticeFindings
from headrace.plans.results import speaks_of_cost
from headrace.report import curves, evidence
from headrace.report.curves import MOST_PANELS
from headrace.report.diagram import MOST_ROWS, diagram
from headrace.report.lakes import risk_sections, value_tables
from headrace.report.page import Section


def sections(findings: LatticeFindings) -> Iterator[Section]:
    yield from (*_operating_summary(findings), *_curves(findings), *_evidence(findings))


def _operating_summary(findings: LatticeFindings) -> Iterator[Section]:
    model, sample = findings.model, evidence.sample_of(findings, len(next(iter(findings.years.values()), ())))
    yield Section("Operating summary")
    if now := findings.release_now:
        cases = [tables.with_units(model, table) for table in operating.by_case(model, now.table)]
        text = now.heading.replace("`", "") + " Each water value is that of the volume which its case leaves."
        yield Section("What to release now", text, table=cases, is_part=True)
        if model.grid is not None:
            table = tables.with_units(model, operating.supply_now(model, now.table))
            yield Section("Supply now", "Each case has the stage's mean demand.", table=table, is_part=True)
    if supply := findings.summaries.get("summary_supply"):
        text = f"Means over {sample}. The price is that of the dearest thermal plant that runs, or of unserved demand."
        yield Section(
            "How demand is met", text, [curves.supply(model, supply)], tables.with_units(model, supply), is_part=True
        )
    if findings.by_unit:
        title = (
            f"Energy, revenue and spill by {model.labels.unit}" if "energy" in findings.years else "Output and spill"
        )
        yield Section(title, f"Means over {sample}.", table=tables.with_units(model, findings.by_unit), is_part=True)
    if findings.soft_constraints:
        text = f"The chance of missing each, over {sample}."
        yield Section("Duties", text, table=tables.with_units(model, findings.soft_constraints), is_part=True)
    if warnings := [note.text for note in model.notes if note.warning]:
        yield Section("Warnings", points=warnings, is_part=True)
    yield from risk_sections(findings, sample)


def _curves(findings: LatticeFindings) -> Iterator[Section]:
    model, years, values = findings.model, findings.years, findings.water_values
    stores = curves.largest(model, [i for i in model.listing() if model.units[i].points > 1])
    chosen = (
        f" The {MOST_PANELS} largest are drawn; the CSV files have them all." if len(model.units) > MOST_PANELS else ""
    )
    if stores and {"volume_start", "volume_end"} <= set(years):
        sample = evidence.sample_of(findings, len(years["volume_end"]))
        text = (
            f"The median, the middle half and the middle 90% of {sample}. Each panel runs from empty to full.{chosen}"
        )
        yield Section("Volumes", text, [curves.volume_bands(model, stores, years)])
        if model.outlook.repeats:
            text = "All the stores together, from the initial volumes until the years repeat."
            yield Section("Settling into the cycle", text, [curves.settling(model, findings.traces)], is_part=True)
    regimes = model.outlook.regimes
    weather = f" The regime after the stage is {regimes[len(regimes) // 2]}." if regimes else ""
    if stores and "run_above_price" in values:
        text = (
            "A dam should run when the price is above its curve, read at the volume that it would be left with. The "
            f"other dams stand at their medians.{weather}{chosen}"
        )
        yield Section("When to run", text, [curves.thresholds(model, stores, values)])
    if stores:
        text = (
            f"The value of one more unit left at the end of a stage, with the other {model.labels.unit}s at their "
            f"median volumes.{weather} Colours span the values at the volumes that are usually held: red is above "
            f"that scale, and grey below it. The tables have the numbers.{chosen}"
        )
        yield Section("Water values", text, [curves.heat_maps(model, stores, values, years.get("volume_end"))])
        limits = {model.units[i].name: (low, high) for i in stores for low, high in [lakes.limits(model)[:, i]]}
        yield from value_tables(model, values, limits, model.labels.stock)
    if {"turbined", "spilled"} <= set(years):
        text = f"Means over the same scenarios: turbined in blue, and spilled in orange on top of it.{chosen}"
        yield Section(
            "Turbined and spilled", text, [curves.flows(model, curves.largest(model, tables.plants(model)), years)]
        )


def _evidence(findings: LatticeFindings) -> Iterator[Section]:
    plan, score, model = findings.plan, findings.score, findings.model
    if score:
        noun = "cost" if speaks_of_cost(model, score.value) else "gain"
        yield Section("Payoffs", f"The total {noun} of each simulated scenario.", [evidence.payoffs(model, score)])
    yield from evidence.record_sections(findings)
    cropped = f" The diagram shows the last {MOST_ROWS}." if len(model.units) > MOST_ROWS else ""
    text = f"Water runs down the page; a larger dot stores more.{cropped}"
    has_rivers, table = len(tables.plants(model)) == len(model.units), tables.with_units(model, tables.overview(model))
    yield Section("Layout", text, [diagram(model)], table) if has_rivers else Section("Layout", table=table)
    if notes := [note.text for note in model.notes if not note.warning]:
        yield Section("What was done to the input", points=notes)
    yield from evidence.convergence_section(plan, score)
    yield from evidence.multiplier_section(plan, curves.per(model, model.labels.stock))
