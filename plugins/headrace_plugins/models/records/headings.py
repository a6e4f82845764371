"""What a heading says of its column: a part of a date, a quantity, a unit."""

import functools
import re
from collections.abc import Iterable

from headrace_plugins.models.files import names
from headrace_plugins.models.files.names import fold
from headrace_plugins.models.records import units

WATER = ("volume", "volume/time", "length/time", "volume/time/area")  # a depth of runoff needs `scale`
_PARTS = {
    "year": "year yr yyyy annee an ano anno jahr",
    "water year": "wateryear wy hydrologicalyear hydroyear anneehydrologique anohidrologico hydrologischesjahr",
    "month": "month mon mo mois mes mese monat monthnu",
    "week": "week wk semaine semana settimana woche kw",
    "day": "day jour dia giorno tag",
    "hour": "hour hours hr heure hora ora stunde he hourending hourbeginning hourofday "
    "period settlementperiod tradingperiod",
}
_WORDS = {
    "date": "date datetime timestamp time day month week period mtu jour mois fecha data datum zeit dia mes dato",
    "end": "end ending to until fin bis ende hasta ate updated modified published validated created issued exported",
    "flow": "flow flows inflow inflows discharge streamflow runoff q qm qmj debit debits apport apports vazao caudal "
    "abfluss durchfluss zufluss portata afluencia",
    "price": "price prices prix preco precio prezzo preis pld lmp lbmp smp mcp rrp spot pris",
    "demand": "demand load consumption consommation demanda carga last verbrauch forbruk",
    "availability": "availability available disponibilite disponibilidad factor",
    "no availability": "outage outages out unavailable unavailability maintenance indisponibilite",
    "no price": "version revision rev sequence seq type setter volume load demand loss losses congestion cap",
    "period end": "end ending ended to until fin bis ende endend hasta ate terminant",
    "value": "value valeur valor valore wert",
    "other": "level stage height elevation depth head h cote niveau hauteur nivel cota pegel wasserstand livello "
    "temp temperature rain rainfall precipitation pluie snow storage outflow release spill turbined "
    "flag quality status statut qualification code cd id no number index count min max minimum maximum "
    "rank percentile quantile anomaly",
    "plain": "mean average avg total net actual observed measured hourly daily weekly monthly system national of in",
    "total": "total totals subtotal sum totale totaal totalt totaux summe gesamt insgesamt suma soma somme summa "
    "razem итого всего 合計 合计 总计 小計 計 합계",
    "statistic": "mean average avg median min max minimum maximum std sd count moyenne mittel media promedio",
}
_BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_USGS_DISCHARGE = re.compile(r"00060(_\d+)?$")


def words(title: str) -> tuple[str, ...]:
    """Less what is in brackets."""
    return names.words(_BRACKETS.sub(" ", title))


def date_part(title: str) -> str | None:
    """Which part of a date the title names, such as "year"."""
    return next((part for part, known in _PARTS.items() if "".join(words(title)) in known.split()), None)


def mentions(title: str, topic: str) -> bool:
    return not set(words(title)).isdisjoint(_WORDS[topic].split())


def names_a_measure(title: str) -> bool:
    return bool(units.in_heading(title)) or any(mentions(title, topic) for topic in ("flow", "price", "value", "other"))


def holds(titles: list[str], kind: str) -> bool | None:
    """Whether a column under these titles holds that kind of series, such as a "flow"; None if they do not say."""
    stated = {unit.quantity for unit in map(units.in_heading, titles) if unit}
    if any(mentions(title, "other") or (f"no {kind}" in _WORDS and mentions(title, f"no {kind}")) for title in titles):
        return False
    if kind == "flow" and stated & {"length", "power", "temperature", "share", "area"}:
        return False
    named = any(mentions(title, kind) or (kind == "flow" and _USGS_DISCHARGE.search(title)) for title in titles)
    if named or (kind == "flow" and stated & set(WATER)):
        return True
    is_another = kind != "flow" and any(mentions(title, other) for title in titles for other in ("price", "demand"))
    return False if is_another else None


def is_plain(title: str, kind: str) -> bool:
    """Whether it names that kind of series and nothing more, such as a region or a product."""
    return all(mentions(word, "plain") or mentions(word, "value") for word in subject_words(title, kind))


def says_period_ends(heading: str, remarks: Iterable[str]) -> bool:
    """Whether a column of dates gives the end of each reading's period."""
    in_remarks = any(re.search(r"(?i)\b(week|period|hour|interval)s?[ _-]end(ing|ed)\b", text) for text in remarks)
    return in_remarks or mentions(heading, "period end") or fold(heading) == "we"


@functools.lru_cache(maxsize=10_000)
def subject_words(title: str, kind: str = "flow") -> tuple[str, ...]:
    """Whose series it is: the title without its unit and words such as "flow"."""
    unit = units.in_heading(title)
    bare = title.replace(unit.written, " ") if unit and (unit.quantity in WATER) == (kind == "flow") else title
    return tuple(word for word in words(bare) if word not in _WORDS[kind].split())


def subject(title: str, kind: str = "flow") -> str:
    return fold(" ".join(subject_words(title, kind)))
