"""The units that planners write, in SI.

Libraries of units know neither gauge pressures nor normal and standard volumes, and take the M of
MSCFD for a million, so this is a table of our own. A unit is looked up by its words run together:
Nm³/h, nm3_h and "Nm3 per hour" are all `nm3h`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

INCH_M = 0.0254
_FOOT_M = 0.3048
_POUND_KG = 0.45359237
_PSI_PA = 6894.757293168
_BTU_J = 1055.05585262
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Unit:
    """A unit of measure or of money. In SI, a value is value · factor + offset.

    With a `basis`, that is also multiplied by the mass of gas in one such volume or energy, to the
    `power` 1 or -1.
    """

    factor: float = 1.0
    offset: float = 0.0
    basis: str = ""  # normal, standard, us or plain m³; or energy, in J
    power: int = 1
    zero: str = ""  # of a pressure: gauge, absolute, or unstated
    ambiguity: str = ""  # why it cannot be read, if so
    calorific: str = ""  # of an energy: gross or net, where that is stated
    currency: str = ""
    per_m: float = 0.0  # of a cost per length: how many of that length make a metre


def _by_spelling(table: dict[str, _Value]) -> dict[str, _Value]:
    """The table with one key for each of the spellings that its keys list."""
    return {name: value for names, value in table.items() for name in names.split()}


_LENGTHS = _by_spelling(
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
_PRESSURES = _by_spelling(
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
_WATER_COLUMNS = _by_spelling({"inwc inh2o iwc": 249.089, "mmwc mmh2o": 9.80665})
_PRESSURE_ENDINGS = _by_spelling(
    {"g ga gauge gage u ue e eff rel man": "gauge", "a abs absolute": "absolute"}
)
_SECONDS = _by_spelling(
    {
        "s sec second": 1,
        "min minute": 60,
        "h hr hour": 3600,
        "d day j jour tag dia": 86_400,
        "a y yr year annum": 365 * 86_400,
    }
)
_MASSES = _by_spelling({"kg": 1, "t tonne tonnes": 1e3, "lb lbs lbm": _POUND_KG})
_ENERGIES = _by_spelling(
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
_TEMPERATURES = _by_spelling(
    {
        "k kelvin": Unit(),
        "c celsius": Unit(offset=273.15),
        "f fahrenheit": Unit(5 / 9, 459.67 * 5 / 9),
        "r rankine": Unit(5 / 9),
    }
)
_VOLUMES = _by_spelling(
    {
        "nm3 ncm m3n m3norm m3in normm3 normalm3 m3normal": Unit(basis="normal"),
        "sm3 scm m3st m3std stdm3 standardm3 m3standard": Unit(basis="standard"),
        "m3 cm": Unit(basis="plain"),
        "scf sft3 cf ft3 cuft": Unit(_FOOT_M**3, basis="us"),
    }
)
_TRADE_VOLUMES = _by_spelling({"e3m3": 1e3, "mcm mmcm e6m3": 1e6, "bcm": 1e9})  # in Sm3
_MULTIPLES = {"": 1.0} | _by_spelling(
    {
        "k 1000 000 '000 103 1e3 e3 thousand tsd": 1e3,
        "mm 106 1e6 e6 million mio mln mill": 1e6,
        "b billion 109 1e9 mrd": 1e9,
    }
)
# Run together with m3, the last letter of these would be taken for the N of Nm3 or the S of Sm3.
_MULTIPLE_WORDS = {"mn": "mio", "millions": "mio", "bn": "mrd", "billions": "mrd"}
_MULTIPLE_WORDS |= {"thousands": "tsd", "millionen": "mio", "millones": "mio"}
_CALORIFIC_WORDS = _by_spelling(
    {"hhv gcv gross hs ho pcs": "gross", "lhv ncv lcv net hi hu pci": "net"}
)
_CURRENCIES = _by_spelling(
    {"$ us$ dollars": "USD", "£": "GBP", "€ euro euros": "EUR", "₹": "INR", "¥": "JPY"}
)
_MONEY_MULTIPLES = _MULTIPLES | {word: _MULTIPLES[same] for word, same in _MULTIPLE_WORDS.items()}
_MONEY_MULTIPLES |= _by_spelling({"t 000s '000s": 1e3, "lakh": 1e5, "m": 1e6, "crore": 1e7})
# The ambiguous part of a unit, and what it may stand for.
_READINGS = {
    "mscm": {"kSm3/": "thousands", "MSm3/": "millions"},
    "bm3": {"bn Sm3": "billions of standard cubic metres"},
    "m3|cm(?=/?[hd])": {"Nm3": "normal, at 0 °C", "Sm3": "standard, at 15 °C"},
    "(?<=[ar2ib])s?$": {"g": "gauge", "a": "absolute"},
}


def unit_of(si_unit: str, words: Sequence[str]) -> Unit | None:
    """The unit that these words name, if it measures the same as the schema's `si_unit`."""
    if si_unit not in _DIMENSIONS:
        return None
    if si_unit == "kg/s" and any(word in _CALORIFIC_WORDS for word in words):
        return _energy_flow(words)
    key = ""
    for word in words:
        is_plural_of_thousand = word == "s" and key.endswith("000")
        if word != "per" and not is_plural_of_thousand:
            key += _MULTIPLE_WORDS.get(word, word)
    if not key:
        return None
    return _DIMENSIONS[si_unit].parse(key)


def is_unit(words: Sequence[str]) -> bool:
    return any(unit_of(si_unit, words) for si_unit in _DIMENSIONS)


def usual(si_unit: str) -> list[str]:
    """The units to offer for a column that has none."""
    return _DIMENSIONS[si_unit].usual.split(", ")


def readings(written: str) -> dict[str, str]:
    """The plain units that an ambiguous one may stand for, each with its meaning in words."""
    for pattern, choices in _READINGS.items():
        match = re.search(pattern, written, re.I)
        if match:
            before, after = written[: match.start()], written[match.end() :]
            return {
                f"{before}{part}{after}".replace("//", "/"): meaning
                for part, meaning in choices.items()
            }
    return {}


def refined(unit: Unit, other: Unit) -> Unit | None:
    """The more exact of two ways to write one unit, as barg is of bar. None if they differ."""
    if (unit.factor, unit.basis, unit.currency) != (other.factor, other.basis, other.currency):
        return None
    zeros = {unit.zero, other.zero} - {"unstated", ""}
    calorific_values = {unit.calorific, other.calorific} - {""}
    if len(zeros) > 1 or len(calorific_values) > 1:
        return None
    if other.zero in zeros or other.calorific:
        return other
    return unit


def money(label: str) -> Unit:
    """The unit of a cost. Any text is a currency, and a multiple in a usual form is known."""
    text = label.casefold()
    per_m = 0.0
    per = re.search(r"(?:/|\bper\b)\s*([a-z]+)\W*$", text)
    if per and per[1] in _LENGTHS:
        text = text[: per.start()]
        per_m = 1 / _LENGTHS[per[1]]
    if re.search(r"/|\bper\b", text):
        return Unit(ambiguity="a cost is a sum, or a sum per km, m, mile or foot")
    key = re.sub(r"[\s_.,^]|\b(?:19|20)\d\d\b|\b(?:prices|real|in|x)\b", "", text)
    for name in sorted(_MONEY_MULTIPLES, key=len, reverse=True):
        remainders = {key.removeprefix(name), key.removesuffix(name)}
        if name:
            remainders.discard(key)
        for rest in remainders:
            if rest in _CURRENCIES or re.fullmatch(r"|[a-z]{3}|[a-z]{1,2}\$", rest):
                currency = _CURRENCIES.get(rest, rest.upper())
                return Unit(_MONEY_MULTIPLES[name], currency=currency, per_m=per_m)
    return Unit(currency=key, per_m=per_m)


def names_money(text: str) -> bool:
    return bool(re.search(r"[$£€¥₹]|(?<![A-Z])[kKM]?(EUR|USD|GBP|CHF|CAD|AUD|PLN|NOK)\b", text))


def currency_named(text: str) -> str:
    """The code of the currency that a text names, or nothing if it is none of the common ones."""
    if text in _CURRENCIES.values():
        return text
    return _CURRENCIES.get(text.casefold(), "")


def _length(key: str) -> Unit | None:
    name = re.sub(r"(?<=.)(asl|amsl|msl|aod|ahd|unn|unhn|nn|nhn|abovesealevel)$", "", key)
    factor = _LENGTHS.get(key) or _LENGTHS.get(name)
    if factor is None:
        return None
    return Unit(factor)


def _size(key: str) -> Unit | None:
    """The unit of a nominal size, which is inches or millimetres."""
    unit = _length({"nps": "in", "dn": "mm"}.get(key, key))
    if unit and unit.factor in (INCH_M, 1e-3):
        return unit
    return None


def _pressure(key: str) -> Unit | None:
    if key == "atu":  # atü, the technical atmosphere
        return Unit(_PRESSURES["kgcm2"], zero="gauge")
    if key in ("pn", "dp"):  # a rating such as PN 16
        return Unit(_PRESSURES["bar"], zero="gauge")
    if key in _WATER_COLUMNS:
        return Unit(_WATER_COLUMNS[key], zero="gauge")
    if key in ("psi", "kgcm2", "kgfcm2"):
        return Unit(_PRESSURES[key], ambiguity="it may be gauge or absolute")
    if key in _PRESSURES:
        return Unit(_PRESSURES[key], zero="unstated")
    for ending, zero in _PRESSURE_ENDINGS.items():
        name = key.removesuffix(ending)
        if name in _PRESSURES:
            return Unit(_PRESSURES[name], zero=zero)
    return None


def _amount(key: str) -> Unit | None:
    """A mass, an energy or a volume, perhaps in thousands or millions."""
    if key == "mscm":
        return Unit(ambiguity="its M may be a thousand or a million")
    if key == "bm3":
        return Unit(ambiguity="it may be a billion m3, or m3 at the pipe's pressure")
    if key in _TRADE_VOLUMES:
        return Unit(_TRADE_VOLUMES[key], basis="standard")
    for prefix, multiple in _MULTIPLES.items():
        if not key.startswith(prefix):
            continue
        name = key.removeprefix(prefix)
        if name in _VOLUMES:
            return replace(_VOLUMES[name], factor=_VOLUMES[name].factor * multiple)
        if name in _MASSES:
            return Unit(multiple * _MASSES[name])
        if name in _ENERGIES:
            return Unit(multiple * _ENERGIES[name], basis="energy")
    # Before cubic feet an M is a thousand, and before cubic metres a million.
    volume = _VOLUMES.get(key.removeprefix("m"))
    if volume is None:
        return None
    multiple = 1e3 if volume.basis == "us" else 1e6
    return replace(volume, factor=volume.factor * multiple)


def _flow(key: str) -> Unit | None:
    key = re.sub(r"^x|(?<=[shd])1$", "", key)  # "x1000 m3/h", and the exponent of "kg s-1"
    key = re.sub(r"(.+?)x(1000|1e3|103|1e6|106)$", r"\2\1", key)  # "m3/h x 1000"
    power = _POWERS.get(re.sub("(th|e|el)$", "", key))  # "MWth"
    if power:
        return Unit(power, basis="energy")
    key = re.sub(r"m3(h|d)(n|in|norm|st|std)$", r"m3\2\1", key)  # "m3/h (n)"
    key = re.sub(r"cfm$", "cfmin", key)
    for time, seconds in _SECONDS.items():
        if key.endswith(time):
            unit = _amount(key.removesuffix(time))
            if unit:
                return replace(unit, factor=unit.factor / seconds)
    return None


def _energy_flow(words: Sequence[str]) -> Unit | None:
    """A flow of energy that is followed by its calorific value, as in "MW (LHV)"."""
    stated = [word for word in words if word in _CALORIFIC_WORDS]
    unit = unit_of("kg/s", [word for word in words if word not in stated])
    if unit is None or unit.basis != "energy" or words[0] in stated:
        return None
    return replace(unit, calorific=_CALORIFIC_WORDS[stated[0]])


def _temperature(key: str) -> Unit | None:
    return _TEMPERATURES.get(re.sub(r"^(°|degrees|degree|deg|o(?=[cf]$))", "", key))


def _per_amount(numerators: dict[str, float]) -> Callable[[str], Unit | None]:
    """A parser of these units per mass or volume of gas."""

    def parse(key: str) -> Unit | None:
        for name, size in numerators.items():
            if key.startswith(name):
                unit = _amount(key.removeprefix(name))
                if unit and unit.basis != "energy":
                    return replace(unit, factor=size / unit.factor, power=-1)
        return None

    return parse


def _one_of(factors: dict[str, float]) -> Callable[[str], Unit | None]:
    """A parser of exactly these units."""
    return {name: Unit(factor) for name, factor in _by_spelling(factors).items()}.get


class _Dimension(NamedTuple):
    parse: Callable[[str], Unit | None]  # takes a unit's words, run together
    usual: str


# By the schema's SI unit.
_DIMENSIONS = {
    "m": _Dimension(_length, "km, m, mm, mi, ft, in"),
    "size": _Dimension(_size, "in, mm"),
    "Pa": _Dimension(_pressure, "barg, bara, psig, psia, mbarg, kPag"),
    "kg/s": _Dimension(_flow, "kg/s, Nm3/h, Sm3/h, MSm3/d, MMSCFD, MW, GWh/d"),
    "K": _Dimension(_temperature, "C, F, K"),
    "m/s": _Dimension(_one_of({"ms msec": 1.0, "fts ftsec fps": _FOOT_M}), "m/s, ft/s"),
    "m³/s": _Dimension(
        _one_of({"m3s": 1.0, "m3h": 1 / 3600, "acfm": _FOOT_M**3 / 60}), "m3/s, m3/h, acfm"
    ),
    "1/Pa": _Dimension(_one_of({"pa": 1.0}), "per Pa"),
    "W": _Dimension(_one_of(_SHAFT_POWERS), "kW, MW, hp"),
    "Pa s": _Dimension(_one_of(_VISCOSITIES), "Pa s, cP, µPa s"),
    "kg/mol": _Dimension(
        _one_of({"kgmol": 1.0, "gmol kgkmol lblbmol lbmlbmol": 1e-3}), "g/mol, kg/mol"
    ),
    "kg/m³": _Dimension(_per_amount(_MASSES), "kg/Nm3, kg/Sm3, lb/scf"),
    "J/kg": _Dimension(_per_amount(_ENERGIES), "MJ/Nm3, MJ/Sm3, kWh/Nm3, MJ/kg, Btu/scf"),
}
