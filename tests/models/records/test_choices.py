"""A choice with a rival is shown, and each setting that it names gives that reading in silence."""

import numpy as np
import pandas as pd
import pytest

from advice import settings_in
from headrace import InputError
from recorded import FLOWS, MONTHS, RIGHT, demand, flows, lines, load, table, warnings, week


def test_a_column_that_alone_has_the_word_is_shown_beside_its_rivals():
    content = week(ND=30_000, SOUTH_WEST_DEMAND=2_600)
    figure, doubt = demand(content)
    assert (figure, settings_in(doubt)) == (2_600, [{"column": "SOUTH_WEST_DEMAND"}, {"column": "ND"}])
    assert demand(content, column="ND") == (30_000, "")
    assert demand(week(ND=30_000, Demand=2_600)) == (2_600, "")


def test_a_heading_with_yaml_s_marks_is_advised_in_quotes():
    content = week(**{"a: it's [1]": 700, "b #2": 900})
    with pytest.raises(InputError) as refusal:
        demand(content)
    assert [demand(content, **keys)[0] for keys in settings_in(refusal.value)] == [700, 900]


def test_a_rank_is_no_flow():
    ranked = lines(lambda day, flow: f"{day:%F},{flow},{day.month + 20}", "Date,Mean,Flow rank\n")
    assert flows(ranked) == pytest.approx(RIGHT[:, 1], abs=0.02)


def test_a_skipped_row_with_figures_is_shown_unless_it_sums_up():
    (keys,) = settings_in(warnings(load(table() + "estimate,4,5\nMean,1,2\n")))
    assert keys == {"skip_rows": ["estimate"]}
    assert "left out" not in warnings(load(**keys))


def test_several_rows_for_one_time_are_kept_apart_or_joined_as_advised():
    zones = pd.concat([week(zone="North 1", load=500), week(zone="North 2", load=200), week(zone="South", load=800)])
    with pytest.raises(InputError, match="line 170: 2027-03-01 has several demands") as refusal:
        demand(zones)
    assert settings_in(refusal.value) == [{"filter": {"2": "VALUE"}}, {"repeats": "mean"}, {"repeats": "sum"}]
    assert demand(zones, repeats="mean") == (500, "")
    assert demand(zones, repeats="sum", filter={"zone": "north*"}) == (700, "")
    assert demand(zones, repeats="sum", filter={"zone": ["North 2", "South"]}) == (1000, "")


def test_only_one_hour_a_year_passes_for_a_change_of_clocks():
    whole = week(load=500)
    assert demand(pd.concat([whole, whole[2:3].assign(load=836)])) == (501, "")
    assert "repeats: mean" in demand(pd.concat([whole, whole[2:4].assign(load=836)]))[1]


def test_two_clocks_are_shown():
    content = week(local=week().time + pd.Timedelta(hours=10), load=500)
    assert settings_in(demand(content)[1]) == [{"date_column": "1"}, {"date_column": "2"}]
    assert demand(content, date_column=1) == (500, "")


def test_the_end_of_a_period_is_read_where_it_is_certain_and_shown_where_it_is_not():
    ended = list(zip(MONTHS + pd.DateOffset(months=1), FLOWS[:, 1]))
    at_midnight = lines(lambda day, flow: f"{day:%F %R},{flow}", "End of period,Aigle\n", ended)
    assert flows(at_midnight) == pytest.approx(RIGHT[:, 1], abs=0.02)
    assert {"dated": "end"} in settings_in(warnings(load(at_midnight.replace(" 00:00", ""), dams=["Aigle"])))
    assert flows(dated="end") == pytest.approx(RIGHT[:, 1], abs=0.02)
    hours = week(load=np.arange(168.0) + 400)
    late = hours.assign(time=hours.time + pd.Timedelta(hours=1))
    assert settings_in(demand(late)[1]) == [{"dated": "start"}, {"dated": "end"}]
    to_24 = hours.assign(time=[f"{hour:%F} {hour.hour + 1:02}:00" for hour in hours.time])
    assert demand(late, dated="end") == demand(to_24) == demand(hours) == (483.5, "")
