"""Time zones as other systems write them: Windows and Rails names, offsets, abbreviations."""

import re
from datetime import timedelta
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from tzlocal.windows_tz import win_tz

from domain.calendar import find_zone
from domain.errors import Invalid

# Each zone's abbreviations, with their hours ahead of UTC.
_ABBREVIATIONS_BY_ZONE: dict[str, dict[str, float]] = {
    "America/St_Johns": {"NST": -3.5, "NDT": -2.5},
    "America/Halifax": {"ADT": -3},
    "America/New_York": {"EST": -5, "EDT": -4},
    "America/Chicago": {"CDT": -5},
    "America/Denver": {"MST": -7, "MDT": -6},
    "America/Los_Angeles": {"PST": -8, "PDT": -7},
    "America/Anchorage": {"AKST": -9, "AKDT": -8},
    "Pacific/Honolulu": {"HST": -10},
    "America/Sao_Paulo": {"BRT": -3},
    "Europe/Lisbon": {"WET": 0, "WEST": 1},
    "Europe/Berlin": {"CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    "Europe/Athens": {"EET": 2, "EEST": 3},
    "Europe/Moscow": {"MSK": 3},
    "Africa/Lagos": {"WAT": 1},
    "Africa/Johannesburg": {"SAST": 2},
    "Africa/Nairobi": {"EAT": 3},
    "Asia/Karachi": {"PKT": 5},
    "Asia/Jakarta": {"WIB": 7},
    "Asia/Singapore": {"SGT": 8},
    "Asia/Hong_Kong": {"HKT": 8},
    "Asia/Tokyo": {"JST": 9},
    "Asia/Seoul": {"KST": 9},
    "Australia/Perth": {"AWST": 8},
    "Australia/Adelaide": {"ACST": 9.5, "ACDT": 10.5},
    "Australia/Sydney": {"AEST": 10, "AEDT": 11},
    "Pacific/Auckland": {"NZST": 12, "NZDT": 13},
}
_ABBREVIATIONS = {
    name: (zone, timedelta(hours=hours))
    for zone, names in _ABBREVIATIONS_BY_ZONE.items()
    for name, hours in names.items()
}
_SEVERAL_MEANINGS = {
    "IST": "Asia/Kolkata, Europe/Dublin or Asia/Jerusalem",
    "CST": "America/Chicago, Asia/Shanghai or America/Havana",
    "BST": "Europe/London or Asia/Dhaka",
    "AST": "America/Halifax or Asia/Riyadh",
    "GST": "Asia/Dubai or Atlantic/South_Georgia",
    "SST": "Pacific/Pago_Pago or Asia/Singapore",
    "AMT": "America/Manaus or Asia/Yerevan",
}
# Rails names most zones after the city in their IANA name. These are the others.
_OTHER_NAMES = {
    "America/Los_Angeles": "Pacific Time (US & Canada); Pacific Time; PT",
    "America/Denver": "Mountain Time (US & Canada); Mountain Time; MT",
    "America/Chicago": "Central Time (US & Canada); Central Time; CT",
    "America/New_York": "Eastern Time (US & Canada); Eastern Time; ET",
    "America/Halifax": "Atlantic Time (Canada)",
    "America/Indiana/Indianapolis": "Indiana (East)",
    "America/Juneau": "Alaska",
    "America/Phoenix": "Arizona",
    "America/Regina": "Saskatchewan",
    "America/Guatemala": "Central America",
    "America/Mexico_City": "Guadalajara",
    "America/Lima": "Quito",
    "America/Guyana": "Georgetown",
    "America/St_Johns": "Newfoundland",
    "America/Sao_Paulo": "Brasilia",
    "America/Nuuk": "Greenland",
    "Atlantic/South_Georgia": "Mid-Atlantic",
    "Atlantic/Cape_Verde": "Cape Verde Is.",
    "Europe/London": "Edinburgh",
    "Europe/Zurich": "Bern",
    "Europe/Moscow": "St. Petersburg",
    "Africa/Algiers": "West Central Africa",
    "Africa/Johannesburg": "Pretoria",
    "Asia/Muscat": "Abu Dhabi",
    "Asia/Yekaterinburg": "Ekaterinburg",
    "Asia/Karachi": "Islamabad",
    "Asia/Kolkata": "Chennai; Mumbai; New Delhi",
    "Asia/Colombo": "Sri Jayawardenepura",
    "Asia/Almaty": "Astana",
    "Asia/Bangkok": "Hanoi",
    "Asia/Shanghai": "Beijing",
    "Asia/Tokyo": "Osaka; Sapporo",
    "Pacific/Honolulu": "Hawaii",
    "Pacific/Midway": "Midway Island",
    "Pacific/Pago_Pago": "American Samoa",
    "Pacific/Guadalcanal": "Solomon Is.",
    "Pacific/Noumea": "New Caledonia",
    "Pacific/Majuro": "Marshall Is.",
    "Pacific/Auckland": "Wellington",
    "Pacific/Tongatapu": "Nuku'alofa",
    "Pacific/Fakaofo": "Tokelau Is.",
    "Pacific/Chatham": "Chatham Is.",
    "Pacific/Apia": "Samoa",
    "Etc/GMT+12": "International Date Line West",
    "UTC": "Z; Coordinated Universal Time",
}
_OFFSET = re.compile(r"\(?(?:utc|gmt)? ?([+-]) ?(\d\d?)(?::?(\d\d))?\)?", re.ASCII)
_OFFSET_LABEL = re.compile(r"^\((?:utc|gmt) ?(?:[+-][\d:]+)?\) ?(?=.)")
# IANA has fixed zones for whole hours only. These places keep their offset all year.
_PART_HOURS = {
    "+3:30": "Asia/Tehran",
    "+4:30": "Asia/Kabul",
    "+5:30": "Asia/Kolkata",
    "+5:45": "Asia/Kathmandu",
    "+6:30": "Asia/Yangon",
    "+9:30": "Australia/Darwin",
}


@lru_cache(maxsize=1024)
def read_zone(text: str) -> tuple[ZoneInfo, str | None]:
    """The zone, and a warning if it may not be what was meant. Empty text is UTC."""
    name = " ".join(text.replace("\u2212", "-").lower().split()) or "utc"
    if name.upper() in ("EST", "MST"):  # IANA names too, of zones without summer time.
        return find_zone(name), _fixed(text, _ABBREVIATIONS[name.upper()][0])
    try:
        return find_zone(name.replace(" ", "_")), None
    except Invalid:
        _refuse_several_meanings(name.upper())
    if name.upper() in _ABBREVIATIONS:
        zone = _ABBREVIATIONS[name.upper()][0]
        return ZoneInfo(zone), f"{text!r} is an abbreviation, and was read as {zone}"
    if offset := _OFFSET.fullmatch(name):
        return _at_offset(text, *offset.groups("00")), _fixed(text, "a name like Europe/Berlin")
    # Windows shows "(UTC+01:00) Amsterdam, Berlin, Bern".
    place = _OFFSET_LABEL.sub("", name).partition(",")[0]
    is_listed = "," not in name or _OFFSET_LABEL.match(name)
    if is_listed and place in _names():
        return ZoneInfo(_names()[place]), None
    raise _unknown(text)


def abbreviation_offset(name: str) -> timedelta:
    """How far ahead of UTC a time marked PDT or CET is."""
    _refuse_several_meanings(name.upper())
    if name.upper() not in _ABBREVIATIONS:
        raise _unknown(name.upper())
    return _ABBREVIATIONS[name.upper()][1]


def _refuse_several_meanings(name: str) -> None:
    if name in _SEVERAL_MEANINGS:
        message = f"{name} has several meanings; name the zone: {_SEVERAL_MEANINGS[name]}"
        raise Invalid("unknown_time_zone", message, "TimeZone")


def _at_offset(text: str, sign: str, hours: str, minutes: str) -> ZoneInfo:
    if minutes != "00":
        name = _PART_HOURS.get(f"{sign}{int(hours)}:{minutes}", "")
    else:  # IANA writes these with the opposite sign.
        name = f"Etc/GMT{-int(sign + hours):+}" if int(hours) else "UTC"
    try:
        return find_zone(name)
    except Invalid:
        raise _unknown(text) from None


def _fixed(text: str, better: str) -> str:
    return f"{text!r} is a fixed offset, without summer time; if the clocks change, use {better}"


def _unknown(text: str) -> Invalid:
    message = f"{text!r} is not a time zone that we know; use a name like Europe/Berlin or UTC"
    return Invalid("unknown_time_zone", message, "TimeZone")


@cache
def _names() -> dict[str, str]:
    regions = ("Africa", "America", "Asia", "Atlantic", "Australia", "Europe", "Indian", "Pacific")
    cities = {
        zone.rpartition("/")[2].replace("_", " "): zone
        for zone in sorted(available_timezones())
        if zone.partition("/")[0] in regions
    }
    others = {name: zone for zone, names in _OTHER_NAMES.items() for name in names.split("; ")}
    return {name.lower(): zone for name, zone in (cities | win_tz | others).items()}
