"""The report of one run: first what to do, then the curves to run by, and last how it was found."""

from collections.abc import Iterator

from headrace.plans import operating, replanning, tables
from headrace.plans.findings import Findings
from headrace.plans.presentation import presentation
from headrace.plans.results import summary
from headrace.report import curves, evidence
from headrace.report.curves import MOST_PANELS
from headrace.report.diagram import MOST_ROWS, diagram
from headrace.report.page import Section, page, styled


def run_report(findings: Findings) -> str:
    with styled():
        if findings.plan.model.outlook.is_continuous:
            from headrace.report.problem import problem_sections

            sections = list((presentation(findings.plan.model).sections or problem_sections)(findings))
        else:
            sections = [*_operating_summary(findings), *_curves(findings), *_evidence(findings)]
    if table := findings.plan.this_stage:
        text, shown = replanning.EXPLANATION.replace("`", ""), replanning.brief(findings.plan.model, table)
        sections.insert(0, Section("Beside the saved plan", f"{text} changes.csv has every part.", table=shown))
    return page(findings.plan.model.name, summary(findings.record), sections)


def _operating_summary(findings: Findings) -> Iterator[Section]:
    model, years = findings.plan.model, len(next(iter(findings.years.values()), ()))
    sample = f"{years:,} simulated {'years' if findings.record['year'] else 'runs through the stages'}"
    yield Section("Operating summary")
    if now := findings.release_now:
        table = tables.with_units(model, operating.side_by_side(model, now.table))
        yield Section("What to release now", now.heading.replace("`", ""), table=table, is_part=True)
    if findings.by_unit:
        title = (
            f"Energy, revenue and spill by {model.labels.unit}" if "energy" in findings.years else "Output and spill"
        )
        yield Section(title, f"Means over {sample}.", table=tables.with_units(model, findings.by_unit), is_part=True)
    if findings.soft_constraints:
        text = f"The chance of missing each, over {sample}."
        yield Section("Duties", text, table=tables.with_units(model, findings.soft_constraints), is_part=True)
    if findings.backtest:
        yield Section("On the recorded years", findings.backtest.summary(model), is_part=True)
    if warnings := [note.text for note in model.notes if note.warning]:
        yield Section("Warnings", points=warnings, is_part=True)


def _curves(findings: Findings) -> Iterator[Section]:
    model, years, values = findings.plan.model, findings.years, findings.water_values
    stores = curves.largest(model, [i for i in model.listing() if model.units[i].points > 1])
    chosen = f" The {MOST_PANELS} largest are drawn; the CSV files have them all." * (len(model.units) > MOST_PANELS)
    if stores and {"volume_start", "volume_end"} <= set(years):
        text = f"The median, the middle half and the middle 90% of {len(years['volume_end'])} scenarios.{chosen}"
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
            f"median volumes.{weather} Colours span the values at the volumes that are usually held.{chosen}"
        )
        yield Section("Water values", text, [curves.heat_maps(model, stores, values, years.get("volume_end"))])
    if {"turbined", "spilled"} <= set(years):
        text = f"Means over the same scenarios: turbined in blue, and spilled in orange on top of it.{chosen}"
        yield Section(
            "Turbined and spilled", text, [curves.flows(model, curves.largest(model, model.listing()), years)]
        )


def record_sections(findings: Findings) -> Iterator[Section]:
    if findings.beside_record:
        text = "The model's driest total and drought are medians over records as long."
        yield Section("The model beside the record", text)
        yield from (Section(title, table=table, is_part=True) for title, table in findings.beside_record.items())


def _evidence(findings: Findings) -> Iterator[Section]:
    plan, score, model = findings.plan, findings.score, findings.plan.model
    if score:
        yield Section("Payoffs", "The total gain of each simulated scenario.", [evidence.payoffs(model, score)])
    if backtest := findings.backtest:
        text = f"Each recorded year with its true flows, {backtest.kind}. No rule can beat perfect foresight"
        text += ", which here starts and ends each year with the policy's volumes." if model.outlook.repeats else "."
        yield Section(
            "Backtest", text, [evidence.years(model, backtest.years)], tables.with_units(model, backtest.years)
        )
    yield from record_sections(findings)
    cropped = f" The diagram shows the last {MOST_ROWS}." * (len(model.units) > MOST_ROWS)
    text = f"Water runs down the page; a larger dot stores more.{cropped}"
    yield Section("Layout", text, [diagram(model)], tables.with_units(model, tables.overview(model)))
    if notes := [note.text for note in model.notes if not note.warning]:
        yield Section("What was done to the input", points=notes)
    if sum(row.bound is not None for row in plan.iterations) > 1:
        yield Section("Convergence", "", [evidence.convergence(plan, score)])
    if plan.multipliers:
        text = "DADP's multipliers, as means over the information states."
        yield Section(model.labels.multiplier, text, [evidence.multipliers(plan)])
