"""What a heading says of its column: a part of a date, a quantity, a unit."""

import functools
import re
from collections.abc import Iterable

from headrace_plugins.hydro.files import names
from headrace_plugins.hydro.records import units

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
    "start": "start begin beginning from delivery debut von beginn desde inicio",
    "end": "end ending stop to until fin bis ende hasta ate updated modified published validated created issued "
    "exported",
    "flow": "flow flows inflow inflows discharge streamflow runoff q qm qmj debit debits apport apports vazao caudal "
    "abfluss durchfluss zufluss portata afluencia",
    "price": "price prices prix preco precio prezzo preis pld lmp lbmp smp mcp rrp spot pris",
    "demand": "demand load consumption consommation demanda carga last verbrauch forbruk",
    "availability": "availability available disponibilite disponibilidad factor",
    "no availability": "outage outages out unavailable unavailability unavail maintenance indisponibilite not non "
    "derate derated derating offline reduction lost efor downtime curtailment indisponibilidad nichtverfugbarkeit",
    "output": "output generation production capacity power wind solar service share cf",
    "no price": "version revision rev sequence seq type setter volume load demand loss losses congestion cap",
    "period end": "end ending ended to until fin bis ende endend hasta ate terminant",
    "value": "value valeur valor valore wert",
    "other": "level stage height elevation depth head h cote niveau hauteur nivel cota pegel wasserstand livello "
    "temp temperature rain rainfall precipitation pluie snow storage outflow release spill turbined "
    "flag quality status statut qualification code cd id no number index count min max minimum maximum "
    "rank percentile quantile anomaly",
    "plain": "mean average avg total net actual observed measured hourly daily weekly monthly system national of in",
    "aside": "gross forecast day ahead base peak real nominal incl excl vat utc gmt cet cest local time per and en em",
    "total": "total totals subtotal sum totale totaal totalt totaux summe gesamt insgesamt suma soma somme summa "
    "razem итого всего 合計 合计 总计 小計 計 합계",
    "statistic": "mean average avg median min max minimum maximum std sd count moyenne mittel media promedio",
}
UNIT_WORD = re.compile(r"(?i)\b(units?|unit[ée]s?|unidad(es?)?|einheit|enhet|uom)\b")
BRACKETS = re.compile(r"[(\[](.*?)[)\]]")
_TOKEN = re.compile(r"[^\s\0()\[\],;:/|*-]+(?<!\.)")
# A unit, here a NUL, is in brackets with other words; or a number, a letter or a divisor is joined to it.
_BESIDE_A_UNIT = re.compile(
    r"[(\[][^()\[\]]*\0[^)\]]*|[(\[]\d\d+[)\]]|(?:,| in )[^,(\[]*\0"
    r"|(?:\b\d[\d.,]*|\b[a-z]|[^\x00-\x7f]+\.?|\w+ ?/|\w+ of) ?\0"
)
# Without one: brackets, what follows a comma or "in", another script, and a last word that is as short as a unit.
_FOR_A_UNIT = re.compile(
    r"[(\[][^)\]]*|(?:,| in )[^,]*$|\w+/\w+|[^\x00-\u024f\W]+|(?<=\w) (?:[a-z]{1,3}|[kmgt][a-z]{3})$"
)
_USGS_DISCHARGE = re.compile(r"00060(_\d+)?$")


def words(title: str) -> tuple[str, ...]:
    """Less what is in brackets."""
    return names.words(BRACKETS.sub(" ", title))


def date_part(title: str) -> str | None:
    """Which part of a date the title names, such as "year"."""
    return next((part for part, known in _PARTS.items() if "".join(words(title)) in known.split()), None)


def mentions(title: str, topic: str) -> bool:
    return not set(words(title)).isdisjoint(_WORDS[topic].split())


def heads_units(title: str) -> bool:
    return bool(UNIT_WORD.fullmatch(title) or re.fullmatch("unit(s?|ofmeasure.*|name|code)", names.fold(title)))


def is_total(name: str) -> bool:
    """Whether it says so and no more, as "Grand Total" does."""
    return mentions(name, "total") and all(mentions(word, "total") or word in ("grand", "sub") for word in words(name))


def sums_up(text: str) -> bool:
    return mentions(text, "total") or mentions(text, "statistic")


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


def _is_known(word: str) -> bool:
    is_ours = any(word in known.split() for known in _WORDS.values())
    return is_ours or re.fullmatch(rf"(19|20)\d\d|{units.CURRENCY}", word) is not None


@functools.lru_cache(maxsize=10_000)
def left_over(title: str, may_lack_a_unit: bool = False) -> list[str]:
    """What stands in a unit's place and is not understood. If it `may_lack_a_unit`, plain words are none.

    >>> left_over("Load (kW per head)"), left_over("Load x 25 (MW)"), left_over("Load, MU"), left_over("Net load (kW)")
    (['per head'], ['x 25'], ['mu'], [])
    """
    before, unit, after = units.split_heading(title)
    first, last = ["", "", *re.findall(r"[^\W\d]+", before)][-2:]
    if unit and last and before.endswith(f"{last} ") and not _is_known(last):
        if unit.written.startswith("10"):  # as in "Zone 10 MW"
            return unit.written.split()[:1]
        if _is_known(first):  # as in "Load myriad kW"
            return [last]
    text = f"{before}\0{after}" if unit else before
    places = (_BESIDE_A_UNIT if unit else _FOR_A_UNIT).findall(text)
    if may_lack_a_unit and not unit:
        places = [place for place in places if re.search(r"%|\w/\w{1,4}\b|^\W.*[^\x00-\u024f\W]", place)]
    unknown = [word for place in places for word in _TOKEN.findall(place) if not _is_known(word)]
    return list(dict.fromkeys(units.multipliers(text) or re.findall(r"\0 ?(per \w+)", text) or unknown))


def left_in_remark(remark: str, may_lack_a_unit: bool) -> list[str]:
    """As in "figures in thousands", or "Unit: MU". Other words, as in "load in the north", are no unit."""
    if said := re.search(rf"{UNIT_WORD.pattern} ?[:=,] ?(?P<unit>[^,;]{{1,20}})$", remark):
        return left_over(f"({said['unit']})")
    said = re.search(r"(?i)(?:\b[ie]n |(?=[x×] ?\d)|[(\[](?!\d[\d.,]* \w))([^(\[,;]{1,24}?)[ .)\]]*$", remark)
    return left_over(f"value in {said[1]}", may_lack_a_unit or len(said[1].lstrip("0123456789., ")) > 3) if said else []


def says_period_ends(heading: str, remarks: Iterable[str]) -> bool:
    """Whether a column of dates gives the end of each reading's period."""
    in_remarks = any(re.search(r"(?i)\b(week|period|hour|interval)s?[ _-]end(ing|ed)\b", text) for text in remarks)
    return in_remarks or mentions(heading, "period end") or names.fold(heading) == "we"


@functools.lru_cache(maxsize=10_000)
def subject_words(title: str, kind: str = "flow") -> tuple[str, ...]:
    """Whose series it is: the title without its unit and words such as "flow"."""
    unit = units.in_heading(title)
    bare = title.replace(unit.written, " ") if unit and (unit.quantity in WATER) == (kind == "flow") else title
    return tuple(word for word in words(bare) if word not in _WORDS[kind].split())


def subject(title: str, kind: str = "flow") -> str:
    return names.fold(" ".join(subject_words(title, kind)))
