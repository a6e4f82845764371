"""Writing a run's folder, over whatever an earlier run left there."""

import contextlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml

from headrace.base.errors import HeadraceError, InputError
from headrace.base.inputs import Inputs
from headrace.cli.console import warn
from headrace.cli.settings import Settings
from headrace.files.copies import Copies, copies_in
from headrace.files.storage import Writer, as_csv, as_json, as_text, unfinished_files, write_files
from headrace.plans.agreement import as_earlier
from headrace.plans.findings import Findings
from headrace.plans.results import CONTROLLED, FAILURE, RESULT, Record, read_record
from headrace.plans.saving import MODEL, POLICY, as_model, as_policy

SOF_RESULT = "sof_result.json"
_OPTIONAL_FILES = (
    "trajectories.csv", "payoffs.csv", "multipliers.csv", "backtest.csv", "backtest_trajectories.csv", "report.html",
    "results.xlsx", "cuts.csv", "water_values.csv", "marginal_values.csv", SOF_RESULT, POLICY, MODEL, FAILURE,
    "first_decision.csv", "summary_prices.csv", "summary_generation.csv", "summary_congestion.csv",
    "summary_shortage.csv", "summary_duties.csv", "summary_bands.csv", "changes.csv", "summary_spill.csv",
    "summary_lows.csv", "summary_supply.csv", "multipliers_by_state.csv", CONTROLLED,
)  # fmt: skip


class RunFolder:
    def __init__(self, path: Path, settings: Settings) -> None:
        self.path, self._settings = path, settings
        self.stale = set(_OPTIONAL_FILES)  # what an earlier run may have left

    def holds_the_policy(self) -> bool:
        """That this run starts from."""
        source = self._settings.policy and Path(self._settings.policy).expanduser().resolve()
        return source in (self.path.resolve(), self.path.resolve() / POLICY)

    def copies(self, inputs: Inputs) -> Copies:
        earlier: Record = {}
        with contextlib.suppress(InputError):
            earlier = {} if self.holds_the_policy() else read_record(self.path)
        return copies_in(self.path, inputs.files, earlier)

    def findings_files(self, findings: Findings[Any, Any], inputs: Inputs) -> dict[str, Writer]:
        plan, whole = findings.plan, findings.plan.status != "interrupted"
        files: dict[str, Writer] = {f"{name}.csv": as_csv(sheet) for name, sheet in findings.sheets.items()}
        if findings.score and (controlled := findings.score.simulation.controlled) is not None:
            files[CONTROLLED] = as_csv({**findings.score.payoff_table(), "payoff": controlled})
        try:
            if validation := findings.validation():
                files[SOF_RESULT] = as_json(validation)
        except HeadraceError as error:
            warn(f"{SOF_RESULT} is not written, since a validation scenario failed. {error}")
        try:
            files[POLICY] = as_policy(plan)
        except HeadraceError as error:
            warn(f"The policy is not saved. {error}")
        if model := as_model(plan.model, inputs.rule_tables):
            files[MODEL] = model
        if self._settings.report and whole:
            from headrace.report.run import run_report

            files["report.html"] = as_text(run_report(findings))
        if self._settings.workbook and whole:
            from headrace.report.workbook import run_workbook

            files["results.xlsx"] = run_workbook(findings)
        return files

    def write(self, record: Record, files: dict[str, Writer], copies: Copies) -> None:
        """The record gets the list of the `files`."""
        config = yaml.safe_dump(
            record["settings"] | {"earlier": as_earlier(record)}, allow_unicode=True, sort_keys=False
        )
        files = files | copies.writers | {"config.yaml": as_text(config)}
        record["files"] = [*files, RESULT]
        # The model, the policy and the result go last, so that they are replaced together or not at all.
        essential = {name: files.pop(name) for name in (MODEL, POLICY) if name in files} | {RESULT: as_json(record)}
        troubles = write_files(self.path, files | essential, optional=files)
        for trouble in troubles.values():
            warn(trouble)
        if troubles:
            record["files"] = [name for name in record["files"] if name not in troubles]
            write_files(self.path, {RESULT: as_json(record)})
        self._remove(((self.stale | copies.stale) - set(record["files"])) | unfinished_files(self.path), told=troubles)

    def _remove(self, names: set[str], told: Collection[str]) -> None:
        for name in names - ({"cuts.csv", POLICY} if self.holds_the_policy() else set()):
            try:
                (self.path / name).unlink(missing_ok=True)
            except OSError as error:
                if name not in told:
                    warn(f"{self.path / name} is an earlier run's, and cannot be removed: {error.strerror}.")
