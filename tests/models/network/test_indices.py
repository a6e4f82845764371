"""Indices of wetness: the bound against the whole tree, and the fit against the record."""

import tempfile
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

import exact_network
import headrace
import networks
import rivers
from headrace import InputError
from headrace.plans.presentation import findings_class
from headrace_plugins.hydro.gauges.spreads import TITLE
from problems import seeds


def _random_case(seed):
    """A random network without its stages, with a rough record for some of its nodes; and that record."""
    random, content = np.random.default_rng(seed), networks.random_network(seed)
    count, nodes = len(content["stages"]), content["lakes"] + content["junctions"]
    gauges = nodes[: random.integers(1, len(nodes) + 1)]
    for node in gauges:
        for key in ("inflow", "carry", "last_inflow"):
            node.pop(key, None)
    scores = random.normal(size=(8 * 12, len(gauges))).cumsum(axis=0)
    flows = 30 * np.exp(0.8 * (scores - scores.mean(axis=0)) / scores.std(axis=0)) * (random.random(scores.shape) > 0.1)
    months = pd.date_range(end="2025-12-01", periods=len(flows), freq="MS", name="month")
    record = pd.DataFrame(flows.round(3), months, [node["name"] for node in gauges])
    inflows = {"file": "flows.csv", "unit": "m3/s", "outcomes": 3, "indices": int(random.integers(1, len(gauges) + 1))}
    horizon = {"start": f"2027-{random.integers(1, 13):02}-01", "stages": count}
    kept = {key: part for key, part in content.items() if key not in ("stages", "hours", "regimes", "initial_regime")}
    return kept | {"horizon": horizon, "inflows": inflows}, record


def _tree(model):
    """By stage: each branch's parent, its chance from there, and its flows; by the equations of the manual."""
    wetness, branches, stages = model.document()["wetness"], [np.array(model.document()["wetness"]["initial"])], []
    for stage, step in zip(model.spec.stages, wetness["steps"]):
        (loads, kept, weights), found = map(np.array, step), []
        for parent, index in enumerate(branches):
            for outcome in stage.outcomes:
                usual = np.array([outcome.inflow[name] for name in wetness["gauges"]])
                found.append((parent, outcome.probability, usual * (1 - loads.sum(axis=1) + loads @ index)))
        branches = [kept * branches[parent] + weights @ flows for parent, _, flows in found]
        stages.append(found)
    return stages


def _written_out(content, model):
    """The same network with no indices: each branch of the tree is a regime, with its own flows."""
    tree, gauges = _tree(model), model.wetness.gauges
    names, stages = [str(k) for k in range(len(tree[-1]))], []
    for branches in tree:
        parents = 1 + branches[-1][0]
        stages.append({"outcomes": []})
        for name, (parent, chance, flows) in zip(names, branches):
            chances = {other: chance * (int(other) % parents == parent) for other in names}
            stages[-1]["outcomes"].append({"inflow": dict(zip(gauges, flows)), "probability": chances, "next": name})
    kept = {key: part for key, part in content.items() if key not in ("horizon", "inflows")}
    return kept | {"stages": stages, "regimes": names, "hours": [seconds / 3600 for seconds in model.labels.seconds]}


@given(seeds)
def test_the_bound_is_that_of_the_whole_tree_with_no_negative_flow_and_the_records_means(seed):
    content, record = _random_case(seed)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        record.to_csv("flows.csv")
        model = headrace.load(networks.write(content), initial_regime="usual" if seed % 2 else "dry")
    optimum = exact_network.optimum(_written_out(content, model))
    assert headrace.solve(model, "sddpc", n_jobs=1).bound == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    if "risk" not in content:  # a named part keeps it from solving the tree whole
        sampled = headrace.solve(model, "sddpc", n_jobs=1, iterations=40, outcomes=1, forward="plain", tolerance=0)
        assert optimum - 1e-7 * abs(optimum) <= sampled.bound == pytest.approx(optimum, rel=2e-3, abs=1e-6)
    chances = np.ones(1)
    for day, branches in zip(model.labels.stages, _tree(model)):
        parents, shares, flows = map(np.array, zip(*branches))
        chances = chances[parents] * shares
        assert flows.min() >= 0
        if seed % 2:
            assert chances @ flows == pytest.approx(record[record.index.month == int(day[5:7])].mean().tolist())


def _spreads(model):
    return pd.DataFrame(findings_class(model).beside_record(model)[TITLE]).set_index("basin")


def _warnings(model):
    return [note.text for note in model.notes if note.warning]


def test_simulated_flows_keep_the_means_and_vary_as_the_check_says():
    model, record = rivers.network(), rivers.flows()
    paths = headrace.solve(model, "sddpc", iterations=2).simulate(1000, trajectories=1000, control=False).trajectories()
    paths = paths.query("year > 3").rename(columns=lambda name: name.removesuffix(".inflow"))
    means = record.groupby(record.index.month).mean()
    assert paths.groupby("stage")[rivers.GAUGES].mean().to_numpy() == pytest.approx(means.to_numpy(), rel=0.04)
    ratio = paths.groupby(["scenario", "year"]).South.sum().std() / record.South.groupby(record.index.year).sum().std()
    assert 0.85 < ratio < 1.15 and _spreads(model).loc["South", "one year"] == pytest.approx(ratio, abs=0.06)


def test_each_weather_gets_an_index_of_its_own():
    chosen = rivers.network()
    assert (chosen.stored_records.indices.indices.groups > 0).tolist() == [[True, False, True], [False, True, False]]
    assert _spreads(chosen)["one year"].between(0.9, 1.1).all() and not _warnings(chosen)
    assert list(_spreads(chosen))[1:] == ["one year", "two years", "three years"]


def test_a_basin_that_one_index_cannot_serve_is_named():
    record = rivers.flows() * [4, 0.7, 4]
    (warning,) = _warnings(rivers.network(record, indices=1))
    assert "South (0." in warning and "Give memory=indices, with no number" in warning
    assert not _warnings(rivers.network(record, settings={"memory": "indices"}, indices=1))


@pytest.mark.parametrize("weather", [{"regimes": 1}, {"regimes": 5}])
def test_regimes_that_understate_a_basin_are_warned_of_and_the_advice_works(weather):
    record = rivers.flows() * [2, 0.7, 2]
    (warning,) = _warnings(rivers.network(record, **weather))
    assert "South (0." in warning and "memory=indices" in warning
    assert not _warnings(rivers.network(record, settings={"memory": "indices"}, **weather))


def test_an_autoregression_is_judged_by_basin_too():
    assert _spreads(rivers.network(memory="autoregressive"))["one year"].between(0.8, 1.25).all()


@pytest.mark.parametrize(
    ("years", "changes", "inflows", "has_indices"),
    [(10, {}, {}, True), (9, {}, {}, False), (20, {"format": 3}, {}, False), (20, {}, {"regimes": 3}, False)],
)
def test_indices_are_the_default_from_format_4_and_ten_years(years, changes, inflows, has_indices):
    model = rivers.network(rivers.flows(years), changes, **inflows)
    assert (model.wetness is not None, model.document()["format"]) == (has_indices, 3 + has_indices)


@pytest.mark.parametrize(
    ("inflows", "message"),
    [
        ({"indices": 4}, "give at most 3"),
        ({"indices": 0}, "indices"),
        ({"indices": 2, "regimes": 3}, "indices stand in their place"),
        ({"indices": 2, "memory": "autoregressive"}, "do not go with"),
    ],
)
def test_settings_that_cannot_go_together_are_refused(inflows, message):
    with pytest.raises(InputError, match=message):
        rivers.network(**inflows)


@pytest.mark.parametrize("stages", [2, 12, 30])
def test_any_horizon_gets_the_same_fit_from_a_record_with_gaps_and_a_dry_season(stages):
    record = rivers.flows().assign(Weir=lambda flows: flows.Weir.where(flows.index.month != 2, 0.0))
    record.iloc[100:130] = np.nan
    first, whole = (rivers.network(record, stages=count, repeat=False).wetness for count in (stages, 12))
    assert first.initial == pytest.approx(whole.initial) and first.initial != pytest.approx(1)
    for ours, theirs in zip(first.steps[1], whole.steps[1]):
        assert ours == pytest.approx(theirs, abs=1e-3)


@pytest.mark.parametrize("record", [rivers.flows(1), 0 * rivers.flows(12), 0 * rivers.flows(12) + 5])
def test_a_record_whose_years_are_alike_gives_certain_flows(record):
    model = rivers.network(record, indices=2, stages=3, repeat=False)
    assert headrace.solve(model, "sddpc").simulate(50).payoffs().payoff.std() < 1e-6


def test_a_decomposition_bounds_a_network_with_indices():
    model = rivers.network(rivers.flows() / 2, stages=3, repeat=False, outcomes=3)
    assert headrace.solve(model).bound <= headrace.solve(model, "dadp", iterations=30).bound < 0


def test_the_weather_is_the_same_whatever_the_plants_are():
    larger = {"lakes": {"North": {"capacity": 900}}, "waterways": {"Weir plant": {"power": 200}}}
    assert rivers.network(settings=larger).document()["wetness"] == rivers.network().document()["wetness"]


def test_the_prices_regimes_go_with_indices():
    months = pd.date_range("2015", periods=144, freq="MS")
    pd.DataFrame({"month": months, "price": 40 + 30 * (months.year % 3 == 0)}).to_csv("prices.csv", index=False)
    changes = {"prices": {"file": "prices.csv", "regimes": 2}, "markets": [{"name": "Spot", "bus": "Town", "sell": 9}]}
    plan = headrace.solve(
        rivers.network(changes=changes, settings={"initial_regime": "dry_dear"}), "sddpc", iterations=3
    )
    assert plan.model.spec.initial_regime == "dear" and (plan.model.wetness.initial < 0.8).all()
    assert {"dry_cheap", "wet_dear"} <= set(plan.water_values().regime)
    assert "is cheap (as given)" in plan.decide(2, volumes="50%", regime="wet_cheap").attrs["heading"]


@pytest.mark.parametrize("name", ["waitaki", "new_zealand"])
def test_the_bundled_networks_have_indices_under_which_years_vary_as_recorded(name):
    assert 0.85 < _spreads(model := headrace.load(name)).loc["all gauges", "one year"] < 1.15
    assert len(model.wetness.names) == 1


def test_the_released_keys_of_a_bundled_network_keep_their_meaning():
    regimes, autoregressive = (
        headrace.load("waitaki", **key) for key in ({"regimes": 3}, {"memory": "autoregressive"})
    )
    assert (regimes.wetness, autoregressive.wetness, regimes.outlook.regimes) == (None, None, ("dry", "usual", "wet"))
    assert len(headrace.load("waitaki", outcomes=4).spec.stages[0].outcomes) == 4
    assert headrace.load("waitaki", initial_regime="dry").wetness.initial[0] < 0.85
