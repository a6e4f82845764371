"""Cases of novomodelo give its optima, and what a network cannot take is refused by name."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import headrace
from commands import QUICK, refused, result, run
from headrace import InputError
from headrace.plans.presentation import findings_class
from headrace.plans.solved import fingerprint
from peer_cases import ANSWERS, FEATURES, LOWER, MIDDLE, MIXTURES, STAGES, UPPER, Case, mixture, window

OPTIMA = json.loads(ANSWERS.read_text(encoding="utf-8"))


def cost(case, **settings):
    return -headrace.solve(headrace.load(case.write(), **settings), n_jobs=1).bound


def warnings_of(model):
    return " ".join(note.text for note in model.notes if note.warning)


@pytest.mark.parametrize("names", OPTIMA)
def test_a_case_has_the_peers_optimum(names):
    assert cost(Case(*names.split())) == pytest.approx(OPTIMA[names], rel=1e-7)


def test_every_feature_has_an_answer_that_it_changes():
    assert list(OPTIMA) == [*FEATURES, *(" ".join(mixture(seed)) for seed in range(MIXTURES))]
    assert len(set(OPTIMA.values())) == len(OPTIMA)


def test_limits_become_fields_where_a_network_has_them():
    spec = headrace.load(Case("two_lags", "outflow_limits", "turbine_limits", "deficit_tiers").write()).spec
    upper, _, middle = spec.lakes
    assert (upper.min_outflow, upper.last_inflow, len(upper.carry)) == (45, (32.5, 35.0), 2)
    assert middle.capacity == 0 and [way.name for way in spec.waterways if way.min_flow] == ["Middle plant"]
    assert [rule.name for rule in spec.constraints if "Upper" in rule.name] == ["Upper most outflow"]
    assert np.allclose(spec.buses[0].unserved_cost, [[0.1, 120], [0.9, 1000]])


def test_names_may_repeat_and_hold_any_text():
    case = Case("generic_constraints", "two_buses", "contracts")
    expected = cost(case)
    for entity in (*case.hydros.values(), *case.buses, case.line, *case.thermals):
        entity["name"] = "sea" if entity["id"] == 1 else "São [1]. x"
    assert cost(case) == pytest.approx(expected, rel=1e-9)


def _chronological(case):
    case.stages[1]["block_mode"] = "chronological"


def _with_cuts(case):
    case.files["config.json"] = case.documents()["config.json"] | {"policy": {"boundary": {"path": "other"}}}


def _anticipated(case):
    case.thermals[1]["anticipated_config"] = {"lead_stages": 1}


def _risk_in_one_stage(case):
    case.stages[2]["risk_measure"] = {"cvar": {"alpha": 0.2, "lambda": 1}}


def _influenced(case):
    case.hydros[UPPER]["tailrace_flow"] = {"outflow_influences": [{"hydro_id": LOWER, "factor": 1}]}


def _one_season(case):
    case.stages[1]["season_id"] = 0


@pytest.mark.parametrize(
    ("name", "features", "change", "as_for"),
    [
        ("chronological_blocks", "plain", _chronological, "plain"),
        ("boundary_cuts", "plain", _with_cuts, "plain"),
        ("anticipation", "plain", _anticipated, "plain"),
        ("risk_by_stage", "plain", _risk_in_one_stage, "plain"),
        ("tailrace_influences", "heads", _influenced, "heads"),
        ("constraints", "plain", lambda case: case.rule("hydro_evaporation(3) <= 1"), "plain"),
        ("constraints", "random_load", lambda case: case.rule("line_direct(0) <= bus_load_value(1)"), "random_load"),
        ("unknown_files", "plain", lambda case: case.files.update({"system/batteries.json": {}}), "plain"),
        ("lags", "two_lags", _one_season, "plain"),
        ("lognormal", "two_lags", FEATURES["lognormal"], None),
        ("uneven_travel", "travel_time", FEATURES["service"], None),
        (
            "uneven_travel",
            "travel_time",
            lambda case: case.starts[MIDDLE].update(past_defluences=[window(-1, 45)]),
            None,
        ),
    ],
)
def test_what_a_network_lacks_is_refused_unless_it_is_dropped(name, features, change, as_for):
    change(case := Case(features))
    with pytest.raises(InputError, match=rf"(?s)\n  {name}\. .*give drop=\[{name}\]"):
        headrace.load(case.write())
    assert f"Dropped {name}" in warnings_of(headrace.load("case", drop=[name]))
    if as_for:
        assert cost(case, drop="all") == pytest.approx(OPTIMA[as_for], rel=1e-7)


def test_truncation_beside_lags_matters_only_if_an_inflow_can_be_negative():
    def erratic(method):
        case = Case("two_lags", method)
        for row in case.tables["scenarios/inflow_seasonal_stats"]:
            row["std_m3s"] *= 5 if row["hydro_id"] == UPPER else 1
        return case

    with pytest.raises(InputError, match="Negative inflows that are cut off at 0: Upper"):
        cost(erratic("truncation"))
    assert headrace.load("case", drop=["truncation"]).spec.lakes[0].inflow_penalty == pytest.approx(70 / 0.0036)


def test_drawn_openings_have_the_cases_moments_and_correlation():
    case, entities = Case(), [{"type": "inflow", "id": number} for number in (UPPER, LOWER)]
    group = {"name": "River", "entities": entities, "matrix": [[1, -0.8], [-0.8, 1]]}
    case.files["scenarios/correlation.json"] = {
        "method": "spectral",
        "profiles": {"default": {"correlation_groups": [group]}},
    }
    case.modeling["inflow_non_negativity"], case.stages[1]["num_openings"] = {"method": "none"}, 400
    del case.source["openings"]
    model = headrace.load(case.write())
    flows = pd.DataFrame([outcome.inflow for outcome in model.spec.stages[1].outcomes])
    assert np.allclose(flows.mean(), [36, 15, 9]) and np.allclose(flows.std(ddof=0), [10.8, 4.5, 2.7])
    assert np.allclose(flows.corr()["Upper"], [1, -0.8, 0], atol=0.1)
    assert any("drawn here" in note.text for note in model.notes)


def test_indices_may_take_the_autoregressions_place():
    case = Case("history", "evaporation", "outflow_limits")
    model = headrace.load(case.write(), memory="indices", outcomes=5)
    assert model.wetness and not model.spec.carried and len(model.stored_records.years) >= 39
    assert -headrace.solve(model, n_jobs=1).bound == pytest.approx(cost(case), rel=0.15)
    assert len(headrace.load("case", memory="indices", inflows={"years": [2000, 2019]}).stored_records.years) == 20
    with pytest.raises(InputError, match="`missing` does not apply"):
        headrace.load("case", memory="indices", inflows={"missing": "0"})
    FEATURES["random_load"](case)
    with pytest.raises(InputError, match="random_demand"):
        headrace.load(case.write(), memory="indices")
    with pytest.raises(InputError, match="memory= needs a history"):
        headrace.load(Case().write("other"), memory="indices")


@pytest.mark.parametrize("names", ["tree", "history", *list(OPTIMA)[-3:]])
def test_a_case_is_exported_with_its_fingerprint(names):
    model = headrace.load(Case(*names.split()).write())
    Path("network.yaml").write_text(findings_class(model).network_files(model)["network.yaml"], encoding="utf-8")
    assert fingerprint(headrace.load(Path())) == fingerprint(model)


def test_the_command_solves_a_case_changes_it_and_repeats_it_without_its_folder():
    _chronological(case := Case("heads", "generic_constraints"))
    case.write()
    assert "drop=[chronological_blocks]" in refused("network_file=case", *QUICK)
    run("network_file=case", "drop=[chronological_blocks]", "generators.Oil.cost=100", "hydra.run.dir=first", *QUICK)
    case.thermals[2]["cost_per_mwh"] = 100
    assert -result("first")["bound"] == pytest.approx(cost(case, drop="all"), rel=1e-7)
    shutil.rmtree("case")
    run("task=rerun", "run=first", "generators.Oil.cost=90", "hydra.run.dir=second", "tracking=none")
    assert result("second")["bound"] > result("first")["bound"]


def _set(*path):
    def change(case):
        holder = getattr(case, path[0])
        for step in path[1:-2]:
            holder = holder[step]
        holder[path[-2]] = path[-1]

    return change


def _circular(case):
    case.expressions += [{"name": "a", "expression": "@b"}, {"name": "b", "expression": "@a + line_direct(0)"}]
    case.rule("@a <= 1")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (_set("hydros", UPPER, "gates", 2), r"(?s)hydros.json has 1 error.*hydros, entry 1, gates: is not a key"),
        (_set("hydros", UPPER, "downstream_id", 9), "downstream_id: no hydro has the id 9"),
        (_set("hydros", LOWER, "downstream_id", UPPER), "runs in a circle"),
        (_set("thermals", 1, "id", 0), "thermals.json: the id 0 is given twice"),
        (_set("thermals", 1, "cost_per_mwh", "dear"), "cost_per_mwh: 'dear' is not a finite number"),
        (_set("thermals", 1, "generation", "min_mw", 90), "Gas must give more than it may"),
        (_set("graph", "type", "cyclic"), "policy_graph, type"),
        (_set("graph", "transitions", [{"source_id": 0, "target_id": 2, "probability": 1}]), "transitions from 0"),
        (_set("production", UPPER, [{"model": "constant_productivity"}]), "Upper has no productivity in stage 0"),
        (_set("files", "penalties.json", None), "penalties.json cannot be read"),
        (_set("tables", "scenarios/noise_openings", [{"stage_id": 0, "value": 1}]), "no column opening_index"),
        (lambda case: case.bound("thermal", 7, max_generation_mw=1), "thermal_bounds.parquet: no thermal has the id 7"),
        (lambda case: case.bound("line", 0, [1, 1], direct_mw=1), "two figures for stage 1"),
        (lambda case: case.bound("line", 0, block_id=2, direct_mw=1), "stage 0 has no block 2"),
        (lambda case: case.bound("line", 0, direct_mw=np.inf), "row 1, direct_mw: is inf"),
        (lambda case: (case.lags(0.5), case.starts.pop(UPPER)), "its `recent_inflows`"),
        (_set("starts", UPPER, "recent_inflows", [window(-1, 3), window(-1, 4)]), "Upper's recent_inflows overlap"),
        (lambda case: case.lags(1.4), "not stationary"),
        (lambda case: case.rule("hydro_turbined(8) <= 1"), r"Rule 0': the case has no hydro_turbined\(8\)"),
        (lambda case: case.rule("line_direct(0) * line_direct(0) <= 1"), "only data may stand"),
        (lambda case: case.rule("line_direct(0) / 0 <= 1"), "divides by 0"),
        (lambda case: case.rule("line_direct(0) <= @cap"), "@cap is not defined"),
        (lambda case: case.rule("line_direct(0) <= (1"), "cannot be parsed"),
        (lambda case: case.rule("open('x').read() <= 1"), "is no number"),
        (_circular, "refer to each other"),
    ],
)
def test_a_fault_names_its_file_and_its_place(change, message):
    change(case := Case())
    with pytest.raises(InputError, match=message):
        headrace.load(case.write())


def test_a_damaged_table_and_a_wrong_drop_are_refused():
    folder = Case().write()
    with pytest.raises(InputError, match="did you mean 'anticipation'"):
        headrace.load(folder, drop=["anticipated"])
    with pytest.raises(InputError, match="is for a case of novomodelo"):
        headrace.load("waitaki", drop=["lags"])
    (folder / "scenarios/noise_openings.parquet").write_text("stage_id,value")
    with pytest.raises(InputError, match=r"noise_openings.parquet: .*Save it as Parquet"):
        headrace.load(folder)


def test_a_column_that_is_not_read_is_named():
    (case := Case()).bound("line", 0, STAGES, direct_MW=1)
    assert "direct_MW of constraints/line_bounds.parquet" in warnings_of(headrace.load(case.write()))


def test_a_start_outside_the_lake_gets_a_warning():
    (case := Case()).starts[UPPER]["storage_hm3"] = 450
    del case.starts[LOWER]
    said = warnings_of(headrace.load(case.write()))
    assert "at 450 hm³, so it starts at 400" in said and "Lower has no storage at the start, so it starts at 10" in said


def test_a_hard_limit_outweighs_any_soft_constraint():
    (case := Case()).rule("hydro_generation(3) >= 80", 1e7)
    case.rule("hydro_generation(3) <= 10")
    table = headrace.solve(headrace.load(case.write()), n_jobs=1).simulate(4, n_jobs=1).trajectories()
    assert table["Upper plant.power[peak]"].max() == pytest.approx(10)
