"""The report of one run."""

import pkgutil
from typing import Any

from headrace.plans import replanning
from headrace.plans.findings import Findings
from headrace.plans.summary import headlines, summary
from headrace.report import evidence
from headrace.report.page import Section, page, styled


def run_report(findings: Findings[Any, Any]) -> str:
    model, kind = findings.plan.model, ""
    with styled():
        sections = list(pkgutil.resolve_name(findings.sections)(findings))
        if findings.backtest:
            sections[:0], kind = evidence.backtest_sections(model, findings.backtest), ": backtest"
    if table := findings.plan.this_stage:
        text, shown = replanning.EXPLANATION.replace("`", ""), replanning.brief(model, table)
        sections.insert(0, Section("Beside the saved plan", f"{text} changes.csv has every part.", table=shown))
        kind = kind or ": near term"
    return page(model.name + kind, summary(findings.record), sections, headlines(findings.record))
