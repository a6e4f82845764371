"""A cell's day and time, in their usual spellings."""

from datetime import datetime

from hypothesis import given
from hypothesis import strategies as st

from headrace_plugins.hydro.records.dates import split_time

DAYS = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y", "%d/%m/%y"]
CLOCKS = [" %H:%M", "T%H:%M:00Z", " %H:%M:00+01:00", " %I:%M %p", " %H:%M - 23:59 (CET)", ", %Hh%M"]


@given(st.datetimes(datetime(1900, 1, 1), datetime(2100, 1, 1)))
def test_the_day_and_the_time_come_apart(moment):
    for day in DAYS:
        for clock in CLOCKS:
            assert split_time(f"{moment:{day}{clock}}") == (f"{moment:{day}}", 3600 * moment.hour + 60 * moment.minute)


def test_words_after_a_day_stay_with_it():
    assert split_time("2020-03-01 provisional") == ("2020-03-01 provisional", 0)
