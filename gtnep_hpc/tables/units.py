"""The units that planners write, in SI.

Libraries of units know neither gauge pressures nor normal and standard volumes, and take the M of
MSCFD for a million, so this is a table of our own. A unit is looked up by its words run together:
Nm³/h, nm3_h and "Nm3 per hour" are all `nm3h`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

INCH_M = 0.0254
_FOOT_M = 0.3048
_POUND_KG = 0.45359237
_PSI_PA = 6894.757293168
_BTU_J = 1055.05585262


@dataclass(frozen=True)
class Unit:
    """SI = value · factor + offset, times the mass of a `basis`, or divided by it (`power`)."""

    factor: float = 1.0
    offset: float = 0.0
    basis: str = ""  # normal, standard, us or plain m³; or energy, in J
    power: int = 1
    zero: str = ""  # of a pressure: gauge, absolute, or unstated
    doubt: str = ""  # the choices, if it is ambiguous
    calorific: str = ""  # of an energy: gross or net, where that is stated
    currency: str = ""
    per_m: float = 0.0  # of a cost per length: how many of that length make a metre


def _spelt(table: dict[str, float]) -> dict[str, float]:
    return {name: value for names, value in table.items() for name in names.split()}


_LENGTHS = _spelt(
    {
        "m meter meters metre metres": 1.0,
        "km kilometer kilometers kilometre kilometres": 1e3,
        "cm": 1e-2,
        "mm millimeter millimeters millimetre millimetres": 1e-3,
        "μm um micron microns micrometer micrometre": 1e-6,
        'in inch inches " zoll': INCH_M,
        "mil mils thou": INCH_M / 1e3,
        "μin uin microinch microinches": INCH_M / 1e6,
        "ft foot feet '": _FOOT_M,
        "yd yard yards": 3 * _FOOT_M,
        "mi mile miles": 1609.344,
    }
)
_PRESSURES = _spelt(
    {
        "pa": 1.0,
        "hpa mbar millibar mb": 100.0,
        "kpa": 1e3,
        "bar bars": 1e5,
        "mpa": 1e6,
        "psi": _PSI_PA,
        "atm": 101_325.0,
        "kgcm2 kgfcm2": 98_066.5,
    }
)
_WATER_COLUMNS = _spelt({"inwc inh2o iwc": 249.089, "mmwc mmh2o": 9.80665})
_SECONDS = _spelt(
    {
        "s sec second": 1,
        "min minute": 60,
        "h hr hour": 3600,
        "d day j jour tag dia": 86_400,
        "a y yr year annum": 365 * 86_400,
    }
)
_MASSES = _spelt({"kg": 1, "t tonne tonnes": 1e3, "lb lbs lbm": _POUND_KG})
_ENERGIES = _spelt(
    {
        "j": 1,
        "kj": 1e3,
        "mj": 1e6,
        "gj": 1e9,
        "tj": 1e12,
        "pj": 1e15,
        "kwh": 3.6e6,
        "mwh": 3.6e9,
        "gwh": 3.6e12,
        "twh": 3.6e15,
        "kcal": 4186.8,
        "btu": _BTU_J,
        "therm therms thm th": 1e5 * _BTU_J,
        "mmbtu dth dekatherm dekatherms": 1e6 * _BTU_J,
        "mdth": 1e9 * _BTU_J,
    }
)
_POWERS = {"kw": 1e3, "mw": 1e6, "gw": 1e9}
_SHAFT_POWERS = {"w": 1.0, "kw": 1e3, "mw": 1e6, "hp bhp horsepower": 745.69987158}
_VISCOSITIES = {
    "pas kgms nsm2": 1.0,
    "mpas cp centipoise": 1e-3,
    "μpas upas": 1e-6,
    "poise": 0.1,
    "lbfts lbmfts lbftsec": _POUND_KG / _FOOT_M,
}
_VOLUMES = {
    name: kind
    for names, kind in {
        "nm3 ncm m3n m3norm m3in normm3 normalm3 m3normal": ("normal", 1.0),
        "sm3 scm m3st m3std stdm3 standardm3 m3standard": ("standard", 1.0),
        "m3 cm": ("plain", 1.0),
        "scf sft3 cf ft3 cuft": ("us", _FOOT_M**3),
    }.items()
    for name in names.split()
}
_MULTIPLES = {"": 1.0} | _spelt(
    {
        "k 1000 000 '000 103 1e3 e3 thousand tsd": 1e3,
        "mm 106 1e6 e6 million mio mln mill": 1e6,
        "b billion 109 1e9 mrd": 1e9,
    }
)
# Run together with m3, the last letter of these would be taken for the N of Nm3 or the S of Sm3.
_MULTIPLE_WORDS = {"mn": "mio", "millions": "mio", "bn": "mrd", "billions": "mrd"}
_MULTIPLE_WORDS |= {"thousands": "tsd", "millionen": "mio", "millones": "mio"}
_CALORIFIC_WORDS = dict.fromkeys(("hhv", "gcv", "gross", "hs", "ho", "pcs"), "gross")
_CALORIFIC_WORDS |= dict.fromkeys(("lhv", "ncv", "lcv", "net", "hi", "hu", "pci"), "net")
_CURRENCIES = {"$": "USD", "us$": "USD", "£": "GBP", "€": "EUR", "₹": "INR", "¥": "JPY"} | {
    word: code
    for code, words in {"EUR": "euro euros", "USD": "dollars"}.items()
    for word in words.split()
}
_OF_MONEY = _MULTIPLES | {word: _MULTIPLES[same] for word, same in _MULTIPLE_WORDS.items()}
_OF_MONEY |= _spelt({"t 000s '000s": 1e3, "lakh": 1e5, "m": 1e6, "crore": 1e7})


def _length(key: str) -> Unit | None:
    name = re.sub(r"(?<=.)(asl|amsl|msl|aod|ahd|unn|unhn|nn|nhn|abovesealevel)$", "", key)
    factor = _LENGTHS.get(key) or _LENGTHS.get(name)
    return Unit(factor) if factor else None


def _size(key: str) -> Unit | None:
    unit = _length({"nps": "in", "dn": "mm"}.get(key, key))
    return unit if unit and unit.factor in (INCH_M, 1e-3) else None


def _pressure(key: str) -> Unit | None:
    if key == "atu":  # atü, the technical atmosphere
        return Unit(_PRESSURES["kgcm2"], zero="gauge")
    if key in ("pn", "dp"):  # a rating such as PN 16
        return Unit(_PRESSURES["bar"], zero="gauge")
    if key in _WATER_COLUMNS:
        return Unit(_WATER_COLUMNS[key], zero="gauge")
    if key in ("psi", "kgcm2", "kgfcm2"):
        return Unit(_PRESSURES[key], doubt="it may be gauge or absolute")
    if key in _PRESSURES:
        return Unit(_PRESSURES[key], zero="unstated")
    for zero, endings in (
        ("gauge", "g ga gauge gage u ue e eff rel man"),
        ("absolute", "a abs absolute"),
    ):
        for ending in endings.split():
            if key.endswith(ending) and (factor := _PRESSURES.get(key.removesuffix(ending))):
                return Unit(factor, zero=zero)
    return None


def _amount(key: str) -> Unit | None:
    """A mass, an energy or a volume, perhaps in thousands or millions."""
    if key == "mscm":
        return Unit(doubt="its M may be a thousand or a million")
    if key == "bm3":
        return Unit(doubt="it may be a billion m3, or m3 at the pipe's pressure")
    if key in ("mcm", "bcm", "mmcm", "e3m3", "e6m3"):  # trade units, at standard conditions
        return Unit({"bcm": 1e9, "e3m3": 1e3}.get(key, 1e6), basis="standard")
    for prefix, multiple in (*_MULTIPLES.items(), ("m", 1e6)):
        name = key.removeprefix(prefix) if key.startswith(prefix) else ""
        if name in _VOLUMES:
            basis, size = _VOLUMES[name]
            return Unit(size * (1e3 if prefix == "m" and basis == "us" else multiple), basis=basis)
        if prefix != "m" and name in _MASSES:
            return Unit(multiple * _MASSES[name])
        if prefix != "m" and name in _ENERGIES:
            return Unit(multiple * _ENERGIES[name], basis="energy")
    return None


def _flow(key: str) -> Unit | None:
    key = re.sub(r"^x|(?<=[shd])1$", "", key)
    key = re.sub(r"(.+?)x(1000|1e3|103|1e6|106)$", r"\2\1", key)
    if power := _POWERS.get(re.sub("(th|e|el)$", "", key)):
        return Unit(power, basis="energy")
    key = re.sub(r"m3(h|d)(n|in|norm|st|std)$", r"m3\2\1", key)
    key = re.sub(r"cfm$", "cfmin", key)
    for time, seconds in _SECONDS.items():
        if key.endswith(time) and (unit := _amount(key.removesuffix(time))):
            return replace(unit, factor=unit.factor / seconds)
    return None


def _per_amount(numerators: dict[str, float]) -> Callable[[str], Unit | None]:
    def parse(key: str) -> Unit | None:
        for name, size in numerators.items():
            unit = _amount(key.removeprefix(name)) if key.startswith(name) else None
            if unit and unit.basis != "energy":
                return replace(unit, factor=size / unit.factor, power=-1)
        return None

    return parse


def _temperature(key: str) -> Unit | None:
    name = re.sub(r"^(°|degrees|degree|deg|o(?=[cf]$))", "", key)
    for names, unit in (
        ("k kelvin", Unit()),
        ("c celsius", Unit(offset=273.15)),
        ("f fahrenheit", Unit(5 / 9, 459.67 * 5 / 9)),
        ("r rankine", Unit(5 / 9)),
    ):
        if name in names.split():
            return unit
    return None


def _one_of(table: dict[str, float]) -> Callable[[str], Unit | None]:
    factors = _spelt(table)
    return lambda key: Unit(factors[key]) if key in factors else None


def currency_named(text: str) -> str:
    """The code of the currency that a text names, or nothing if it is none of the common ones."""
    return _CURRENCIES.get(text.casefold()) or (text if text in _CURRENCIES.values() else "")


def names_money(text: str) -> bool:
    return bool(re.search(r"[$£€¥₹]|(?<![A-Z])[kKM]?(EUR|USD|GBP|CHF|CAD|AUD|PLN|NOK)\b", text))


def money(label: str) -> Unit:
    """Any text is a currency. Its multiple is known where it has one of the usual forms."""
    text, per_m = label.casefold(), 0.0
    if (per := re.search(r"(?:/|\bper\b)\s*([a-z]+)\W*$", text)) and per[1] in _LENGTHS:
        text, per_m = text[: per.start()], 1 / _LENGTHS[per[1]]
    if re.search(r"/|\bper\b", text):
        return Unit(doubt="a cost is a sum, or a sum per km, m, mile or foot")
    key = re.sub(r"[\s_.,^]|\b(?:19|20)\d\d\b|\b(?:prices|real|in|x)\b", "", text)
    for name, multiple in sorted(_OF_MONEY.items(), key=lambda item: -len(item[0])):
        for rest in {key.removeprefix(name), key.removesuffix(name)} - ({key} if name else set()):
            if rest in _CURRENCIES or re.fullmatch(r"|[a-z]{3}|[a-z]{1,2}\$", rest):
                return Unit(multiple, currency=_CURRENCIES.get(rest, rest.upper()), per_m=per_m)
    return Unit(currency=key, per_m=per_m)


# By the schema's unit: how to read another, and the usual ones.
_KINDS: dict[str, tuple[Callable[[str], Unit | None], str]] = {
    "m": (_length, "km, m, mm, mi, ft, in"),
    "size": (_size, "in, mm"),
    "Pa": (_pressure, "barg, bara, psig, psia, mbarg, kPag"),
    "kg/s": (_flow, "kg/s, Nm3/h, Sm3/h, MSm3/d, MMSCFD, MW, GWh/d"),
    "K": (_temperature, "C, F, K"),
    "m/s": (_one_of({"ms msec": 1.0, "fts ftsec fps": _FOOT_M}), "m/s, ft/s"),
    "m³/s": (_one_of({"m3s": 1.0, "m3h": 1 / 3600, "acfm": _FOOT_M**3 / 60}), "m3/s, m3/h, acfm"),
    "1/Pa": (_one_of({"pa": 1.0}), "per Pa"),
    "W": (_one_of(_SHAFT_POWERS), "kW, MW, hp"),
    "Pa s": (_one_of(_VISCOSITIES), "Pa s, cP, µPa s"),
    "kg/mol": (_one_of({"kgmol": 1.0, "gmol kgkmol lblbmol lbmlbmol": 1e-3}), "g/mol, kg/mol"),
    "kg/m³": (_per_amount(_MASSES), "kg/Nm3, kg/Sm3, lb/scf"),
    "J/kg": (_per_amount(_ENERGIES), "MJ/Nm3, MJ/Sm3, kWh/Nm3, MJ/kg, Btu/scf"),
}
# The ambiguous part of a unit, and what it may stand for.
_READINGS = {
    "mscm": {"kSm3/": "thousands", "MSm3/": "millions"},
    "bm3": {"bn Sm3": "billions of standard cubic metres"},
    "m3|cm(?=/?[hd])": {"Nm3": "normal, at 0 °C", "Sm3": "standard, at 15 °C"},
    "(?<=[ar2ib])s?$": {"g": "gauge", "a": "absolute"},
}


def unit_of(si_unit: str, words: Sequence[str]) -> Unit | None:
    """The unit that these words name, if it measures the same as the schema's `si_unit`."""
    if si_unit == "kg/s" and (stated := [word for word in words if word in _CALORIFIC_WORDS]):
        unit = unit_of(si_unit, [word for word in words if word not in stated])
        is_energy = unit and unit.basis == "energy" and words[0] not in stated
        return replace(unit, calorific=_CALORIFIC_WORDS[stated[0]]) if unit and is_energy else None
    key = ""
    for word in words:
        if word != "per" and not (word == "s" and key.endswith("000")):
            key += _MULTIPLE_WORDS.get(word, word)
    return _KINDS[si_unit][0](key) if key and si_unit in _KINDS else None


def is_unit(words: Sequence[str]) -> bool:
    return any(unit_of(si_unit, words) for si_unit in _KINDS)


def usual(si_unit: str) -> list[str]:
    return _KINDS[si_unit][1].split(", ")


def readings(written: str) -> dict[str, str]:
    """The plain units that an ambiguous one may stand for, each with its meaning in words."""
    for part, choices in _READINGS.items():
        if found := re.search(part, written, re.I):
            before, after = written[: found.start()], written[found.end() :]
            return {f"{before}{x}{after}".replace("//", "/"): what for x, what in choices.items()}
    return {}


def refined(unit: Unit, other: Unit) -> Unit | None:
    """The more exact of two ways to write one unit, as barg is of bar. None if they differ."""
    if (unit.factor, unit.basis, unit.currency) != (other.factor, other.basis, other.currency):
        return None
    zeros = {unit.zero, other.zero} - {"unstated", ""}
    if len(zeros) > 1 or len({unit.calorific, other.calorific} - {""}) > 1:
        return None
    return other if other.zero in zeros or other.calorific else unit
