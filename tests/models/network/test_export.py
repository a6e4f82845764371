"""A network that is exported and read again is the same network."""

from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import headrace
from commands import refused, run
from headrace import InputError
from headrace.base.errors import RefusalError
from headrace.plans.presentation import findings_class
from headrace.plans.solved import fingerprint
from networks import PLAIN, network, plain, random_network_with_rules


def read_again(model, folder="copy"):
    Path(folder).mkdir(exist_ok=True)
    for name, text in findings_class(model).network_files(model).items():
        Path(folder, name).write_text(text, encoding="utf-8")
    return headrace.load(Path(folder, "network.yaml"))


@given(st.integers(0, 10**6))
def test_random_networks_keep_their_fingerprints(seed):
    model = network(random_network_with_rules(seed))
    assert fingerprint(read_again(model)) == fingerprint(model)


@pytest.mark.parametrize("name", ["no", "null", "007", "1e3", "a: b", "Å\u00a0ø #1", "~", "[x]"])
@pytest.mark.parametrize("version", [None, 4])
def test_odd_names_lags_and_heads_are_kept(name, version):
    lake = {"name": name, "capacity": 9, "initial": 3, "elevation": 99, "carry": [0.5, [0, 0.1]], "last_inflow": [1, 2]}
    station = PLAIN["waterways"][0] | {"from": name, "head": {"efficiency": 1, "tailwater": 0}}
    stages = [{"outcomes": [{"inflow": {name: 5}, "carry": {name: [0.1, 0.2]}}]}] * 2
    model = network(plain(lakes=[lake], waterways=[station], stages=stages) | {"format": version})
    assert fingerprint(read_again(model)) == fingerprint(model)


@pytest.mark.parametrize("settings", [{}, {"regimes": 3}, {"memory": "autoregressive"}])
def test_a_network_from_records_keeps_its_weather_and_its_record(settings):
    model = headrace.load("waitaki", **settings)
    again = read_again(model)
    assert fingerprint(again) == fingerprint(model)
    first, second = (headrace.solve(one, "sddpc", iterations=2) for one in (model, again))
    assert first.backtest().equals(second.backtest())


def test_the_command_writes_the_files_and_overwrites_none():
    run("task=export", "format=network", "network=waitaki", "out=copy")
    run("task=export", "format=network", "network_file=copy/network.yaml", "out=copy")
    assert fingerprint(headrace.load("copy/network.yaml")) == fingerprint(headrace.load("waitaki"))
    assert "would be overwritten" in refused(
        "task=export", "format=network", "network=waitaki", "regimes=3", "out=copy"
    )
    assert fingerprint(headrace.load("copy/network.yaml")) == fingerprint(headrace.load("waitaki"))
    with pytest.raises(RefusalError, match="is for a network"):
        findings_class(valley := headrace.load("confluence")).network_files(valley)


def test_what_was_fitted_must_still_fit():
    read_again(headrace.load("waitaki"))
    content = yaml.safe_load(Path("copy/network.yaml").read_text(encoding="utf-8"))
    content["stages"][3]["outcomes"][0]["inflow"] = {}
    Path("copy/edited.yaml").write_text(yaml.safe_dump(content))
    with pytest.raises(InputError, match="each outcome must give that inflow"):
        headrace.load("copy/edited.yaml")
    with pytest.raises(InputError, match="Change that in its source"):
        headrace.load("copy/network.yaml", inflows={"scale": 0.9})
    Path("copy/fitted.json").write_text(Path("copy/fitted.json").read_text().replace("1", "2", 1))
    with pytest.raises(InputError, match="is not as `task=export` wrote it"):
        headrace.load("copy/network.yaml")


@pytest.mark.parametrize(
    ("dates", "message"), [(["2027-01-04"], "give 2 in rising order"), ("soon", "each stage's first day")]
)
def test_dates_are_checked(dates, message):
    assert network(plain(dates=["2027-01-04", "2027-01-11"])).labels.stages == ("2027-01-04", "2027-01-11")
    with pytest.raises(InputError, match=message):
        network(plain(dates=dates))
