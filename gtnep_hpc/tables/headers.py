"""The meaning of a header: its column of the schema, its unit, and its scenario."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

from gtnep_hpc.network.schema import GAS, TABLES, Column, Table
from gtnep_hpc.tables import units, vocabulary
from gtnep_hpc.tables.units import Unit
from gtnep_hpc.tables.words import (
    Token,
    is_typo,
    keywords,
    phrases,
    stems,
    stems_of,
    tidy,
    tokens,
    words_of,
)

ALL_TABLES = {GAS.name: GAS, **TABLES}
LOAD_TABLES = ("supplies", "demands")
FIXED_FLOW = "flow_kg_s"
MIN_FLOW = "flow_min_kg_s"
MAX_FLOW = "flow_max_kg_s"
FLOWS = (FIXED_FLOW, MIN_FLOW, MAX_FLOW)
COSTS = ("cost", "extra_cost")
LINKS = ("start", "end", "junction")  # the columns that name a junction
# Ranks of a column's names: a lower one yields to a higher.
DECLARED, USUAL, WEAK = 3, 2, 1

_LONGEST_HEADER = 120
_SI_SUFFIX = re.compile(r"_(per_pa|pa|pa_s|w|m|kg_s|m3_s|m_s|k|kg_mol|kg_m3|j_kg)$")
_IMPLIED_UNITS = {"nps": "in", "dn": "mm", "nennweite": "mm"}
_VOLUME_BASES = {"normal": "normal", "norm": "normal", "standard": "standard"}
_VOLUME_BASES |= dict.fromkeys(("n", "brennwert", "heizwert"), "normal")  # by German standards
_CALORIFIC = re.compile(
    r"(?<![a-z])(?:(?P<net>lhv|ncv|lcv|pci|heizwert|(?:net|lower)[ _](?:cv|calorific|heating))"
    r"|hhv|gcv|pcs|brennwert|(?:gross|higher)[ _](?:cv|calorific|heating))"
    r"(?:[ _]value)?(?:[ _]basis)?(?![a-z])",
    re.I,
)
_DEFAULT = re.compile(r"\s+=\s*([^=()\[\]]*)$")
_ALLOWED = frozenset(("limit", "allowable", "allowed", "permitted", "permissible"))
_SEASONS = stems(phrases(vocabulary.SEASONS))
_NO_CURRENCIES = {"id", "year", "basis", "type", "low", "min", "max", "mid", "avg"}
_MULTIPLE = re.compile(r"thousand|million|\b[x×]? ?1?[,.']?000s?\b|\b1(0\^?|e)[36]\b", re.I)
_CAPACITY = frozenset(("capacity", "available", "availability", "deliverability", "limit", "cap"))


@dataclass(frozen=True)
class Heading:
    """The header of one column, with the meaning that was found for it."""

    text: str
    column: Column | None = None  # None: it is not read
    rank: int = USUAL
    unit: Unit | None = None
    unit_text: str = ""
    label: str = ""  # of a flow: the header without its unit, which may name a scenario
    reworded: str = ""  # the header as the columns file puts it
    is_aside: bool = False  # it is not read, and is known to play no part
    is_constant: bool = False  # the columns file gave it, for the rows that have no value

    @property
    def wording(self) -> str:
        return self.reworded or self.text

    @cached_property
    def name(self) -> str:
        """The name of its column in the schema; empty if it is not read."""
        return self.column.name if self.column else ""

    @property
    def is_own(self) -> bool:
        """Whether it is our own name for its column, such as diameter_mm, which has one meaning."""
        if self.column is None or self.is_constant:
            return False
        if self.text == self.name:
            return True
        if not re.fullmatch("[a-z0-9_]+", self.text):
            return False
        return words_of(f"{bare_name(self.column)} {self.unit_text}") == words_of(self.text)

    @property
    def is_unknown(self) -> bool:
        """Whether it is neither read nor known to play no part."""
        return self.column is None and not self.is_aside

    @property
    def is_numeric(self) -> bool:
        return self.column is not None and self.column.type is float

    @property
    def is_complete(self) -> bool:
        """Whether it is read, and has a unit if its column needs one."""
        return self.column is not None and (self.unit is not None or not self.column.unit)


class _Match(NamedTuple):
    """The column that some words name, and the rank of that name."""

    column: Column
    rank: int


def parse_header(table: Table, text: str) -> Heading:
    if len(text) > _LONGEST_HEADER or not any(c.isalpha() or c == "#" for c in text):
        return Heading(text)
    return _parse_header(table.name, text)


def count_known_headers(cells: Sequence[str]) -> int:
    """How many of these cells begin with a word of some table's headers."""
    count = 0
    for cell in cells:
        words = words_of(cell.strip("\"' ")[:40])
        if words and not words[0].isdigit() and stems([words[0]]) <= _known_words():
            count += 1
    return count


def as_load(table_name: str, text: str) -> Heading | None:
    """The header of a junctions' column as a flow of supplies or of demands, if it is one."""
    nouns = keywords(words_of(vocabulary.NOUNS[table_name])) - {"off", "take"}
    heading = parse_header(TABLES[table_name], text)
    if keywords(words_of(text)) & nouns and heading.name in FLOWS and heading.unit:
        return heading
    return None


def default_in(text: str) -> str:
    """The value for empty cells that some simulators put into a header: "L [km] = 10"."""
    match = _DEFAULT.search(text)
    return match[1] if match else ""


def bare_name(column: Column) -> str:
    """The column's name without its SI unit."""
    return _SI_SUFFIX.sub("", column.name)


def misspelling_of(table: Table, text: str) -> Column | None:
    """The column whose name this unknown header is, but for one typo."""
    if parse_header(table, text).column:
        return None
    words = words_of(re.sub(r"[(\[].*", "", text[:_LONGEST_HEADER]))
    for count in range(len(words), max(len(words) - 3, 0), -1):  # the last two may be a unit
        name, rest = words[:count], words[count:]
        if (rest and not units.is_unit(rest)) or stems(name) <= _known_words():
            continue
        joined = "".join(name)
        for key, match in _names(table.name).items():
            if isinstance(key, str) and is_typo(joined, key):
                return match.column
    return None


def unit_in(text: str, si_unit: str | None = None) -> str:
    """The unit that a header ends in or holds in brackets, as it is written. With `si_unit`, only
    one that measures the same counts."""
    text = _DEFAULT.sub("", tidy(text))[:_LONGEST_HEADER]
    for span in _unit_spans(text, tokens(text)):
        if si_unit is None:
            is_unit = units.is_unit(_words(span))
        else:
            is_unit = units.unit_of(si_unit, _words(span)) is not None
        if is_unit:
            return _as_written(text, span)
    return ""


def is_count(words: list[str]) -> bool:
    """Whether a header counts things, and so holds no ids: "No. of lines", "# units"."""
    is_number = len(words) > 1 and words[0] in ("no", "nr", "num", "number", "n")
    return is_number and (words[1] == "of" or words[-1].endswith("s"))


def names_a_case(text: str) -> bool:
    """Whether a header or a cell has a year or a season in it, as the names of scenarios do."""
    return bool(re.search(r"(?<!\d)20\d\d(?!\d)", text) or stems_of(text) & _SEASONS)


def means_every_scenario(name: str) -> bool:
    return name == "*" or " ".join(words_of(name)) in phrases(vocabulary.EVERY_SCENARIO)


@lru_cache(maxsize=8192)
def scenario_key(label: str) -> frozenset[str]:
    """The words of a flow's header that tell its scenario from others."""
    return keywords(words_of(label)) - _flow_words()


@cache
def nouns_of(table_name: str) -> frozenset[str]:
    """The words for a table's rows, which its headers may repeat: "Pipe length"."""
    entry = vocabulary.NOUNS[table_name]
    if "compressor" in table_name or table_name == "regulators":
        entry += ", station, unit, site"
    if table_name.startswith("candidate_"):
        entry += ", project, option"
    if table_name in (*LOAD_TABLES, "junctions"):
        entry += ", point"
    if table_name in LOAD_TABLES:
        entry += ", gate, station"
    return keywords(words_of(entry)) - {"pressure", "off", "investment"}


@lru_cache(maxsize=8192)
def _parse_header(table_name: str, written: str) -> Heading:
    table = ALL_TABLES[table_name]
    text = re.sub(r"(?<=\D)\.\d+$|\*+$", "", tidy(written))  # pandas numbers repeated headers
    text = _DEFAULT.sub("", text).replace("#", " no ")
    heading = _with_calorific_value(table, text) or next(_readings(table, text), Heading(""))
    return replace(heading, text=" ".join(written.split()))


def _with_calorific_value(table: Table, text: str) -> Heading | None:
    """The header as a flow of energy that says which calorific value counts: "Peak LHV (MW)"."""
    stated = _CALORIFIC.search(text)
    if table is GAS or stated is None:
        return None
    rest = re.sub(r"[(\[][ ,]*[)\]]|[ ,]+(?=[)\]])", "", text.replace(stated[0], ""))
    flow = next(_readings(table, " ".join(rest.split())), Heading(""))
    if flow.unit is None or flow.unit.basis != "energy":
        return None
    kind = "net" if stated["net"] else "gross"
    return replace(flow, unit=replace(flow.unit, calorific=kind))


def _readings(table: Table, text: str) -> Iterator[Heading]:
    """The ways to read a header, the most likely first."""
    all_tokens = tokens(text)
    for span in _unit_spans(text, all_tokens):
        name = [token.word for token in all_tokens if token not in span]
        yield from _with_unit(table, text, name, span)
    yield from _as_cost(table, text, all_tokens)
    words = _words(all_tokens)
    brackets = re.search(r"[(\[](.*\S.*)[)\]]", text)
    match = _match(table, words)
    if match:
        has_unknown_unit = match.column.unit and brackets and words[-1] not in _IMPLIED_UNITS
        if not has_unknown_unit:
            yield _without_unit(text, match, words)
    if brackets:
        yield from _with_remark(table, text, brackets)
    if table.name in LOAD_TABLES:
        yield from _as_any_flow(table, text, all_tokens)
    if table.name in ("junctions", *LOAD_TABLES):
        yield from _as_any_pressure(table, text, all_tokens)


def _with_unit(table: Table, text: str, name: list[str], span: list[Token]) -> Iterator[Heading]:
    """The header as a name, and a unit that stands in `span`."""
    written = _as_written(text, span)
    for words, zero in _variants_of_name(text, name):
        match = _match(table, words)
        if match and match.column.name == "id":
            if "id" not in words:
                continue
            match = _match(table, ["inner", "diameter"])  # as in "ID (mm)"
        if match is None:
            continue
        unit = units.unit_of(match.column.unit, [*_words(span), *zero])
        if unit is None:
            continue
        if unit.basis == "energy" and "compressor" in table.name and "flow" not in stems(words):
            continue  # the power of its drive
        bases = _VOLUME_BASES.keys() & {*words, *stems(words)}
        if unit.basis == "plain" and table is GAS and bases:
            unit = replace(unit, basis=_VOLUME_BASES[min(bases)])
        before_unit = text.rpartition(written.split("/")[0])[0]
        label = re.sub(r"[\W_]+(in\W*)?$", "", before_unit)
        yield Heading(text, *match, unit, unit_text=" ".join([written, *zero]), label=label)


def _variants_of_name(text: str, name: list[str]) -> list[tuple[list[str], list[str]]]:
    """The words that may name the column, each with those that then belong to its unit."""
    zero = [word for word in name if word in ("gauge", "gage", "absolute", "abs")]
    variants = [(name, []), ([word for word in name if word not in zero], zero)]
    if not name or name[-1] != "in":
        return variants
    # The word leads to the unit in "Length in km", and means the inlet in "Pressure in (bar)" and
    # in pressure_in_bar.
    if re.search(r"[_(\[]", text):
        return [*variants, (name[:-1], [])]
    return [(name[:-1], []), *variants]


def _without_unit(text: str, match: _Match, words: list[str]) -> Heading:
    """The header as a name alone, which may imply a unit as "NPS" does."""
    if match.column.unit == "kg/mol" and ("weight" in words or "mw" in words):
        unit_text = "g/mol"  # a molecular weight is a pure number, by custom
    elif words == ["nominal", "pipe", "size"]:
        unit_text = "in"
    else:
        unit_text = next((_IMPLIED_UNITS[word] for word in words if word in _IMPLIED_UNITS), "")
    unit = units.unit_of(match.column.unit, words_of(unit_text))
    return Heading(text, *match, unit, unit_text, label=text)


def _with_remark(table: Table, text: str, brackets: re.Match[str]) -> Iterator[Heading]:
    """The header as a name and brackets with an unknown unit, or with a remark."""
    inside = brackets[1]
    outside = f"{text[: brackets.start()]} {text[brackets.end() :]}".strip()
    match = _match(table, words_of(outside))
    if match is None:
        return
    column = match.column
    if column.unit == "kg/s" and unit_in(text, "kg/s"):
        return  # "Demand (winter) (kg/s)" has a unit, and a scenario
    if column.unit:
        yield Heading(text, *match, unit_text=inside, label=outside)
    elif column.type is float and "%" in inside:
        yield Heading(text, *match, Unit(0.01))
    elif column.type is float or not units.is_unit(words_of(inside)):
        yield Heading(text, *match)


def _as_cost(table: Table, text: str, all_tokens: list[Token]) -> Iterator[Heading]:
    """The header as the name of a cost. Whatever follows that name is its currency."""
    for count in range(min(len(all_tokens), 4), 0, -1):
        match = _match(table, _words(all_tokens[:count]))
        end = all_tokens[count - 1].end
        if match is None or match.column.name not in COSTS or "(" in text[:end]:
            continue
        rest = text[end:]
        label = " ".join(re.sub(r"[_()\[\],:]|^\W*in\b", " ", rest).split())
        label = re.sub(r"^((?:/|per\b) ?\w+) (.+)", r"\2 \1", label)  # "Cost per km (£m)"
        unit = units.money(label)
        is_currency = len(unit.currency) <= 3 or re.match(r"\W*[(\[]", rest)
        if not label:
            yield Heading(text, *match)
        elif is_currency and not stems_of(label) & _NO_CURRENCIES:
            yield Heading(text, *match, unit, label)
        return


def _as_any_flow(table: Table, text: str, all_tokens: list[Token]) -> Iterator[Heading]:
    """In a table of loads, any header in a unit of flow is a flow: "Winter Peak (Nm3/h)"."""
    for span in _unit_spans(text, all_tokens):
        start = span[0].start
        unit = units.unit_of("kg/s", _words(span))
        begins_within_a_word = start > 0 and text[start - 1].isalnum()
        if unit is None or begins_within_a_word:
            continue
        written = _as_written(text, span)
        label = f"{text[:start]}{text[start + len(written) :]}"
        label = " ".join(re.sub(r"[(\[] *[)\]]", " ", label).split())
        label = re.sub(r"( in)?[ _,;:/-]*$", "", label)
        if _MULTIPLE.search(label):
            unit = Unit(ambiguity="put the multiple into the unit, as in (1000 Nm3/h)")
        words = stems_of(label)
        if unit.basis == "plain" and words == {"normal", "flow"}:
            unit = replace(unit, basis="normal")
        if words & _CAPACITY or any(word.startswith(("max", "qmax")) for word in words):
            name = MAX_FLOW
        elif "min" in words or any(word.startswith("qmin") for word in words):
            name = MIN_FLOW
        else:
            name = FIXED_FLOW
        yield Heading(text, table.column(name), unit=unit, unit_text=written, label=label)


def _as_any_pressure(table: Table, text: str, all_tokens: list[Token]) -> Iterator[Heading]:
    """At a junction, any least or greatest value in a unit of pressure is its limit."""
    words = stems(_words(all_tokens))
    sides = words & {"min", "max"}
    if len(sides) != 1 or words & {"drop", "loss", "test", "gauge"}:
        return
    (side,) = sides
    for span in _unit_spans(text, all_tokens):
        unit = units.unit_of("Pa", _words(span))
        if unit:
            column = table.column(f"pressure_{side}_pa")
            yield Heading(text, column, WEAK, unit, _as_written(text, span))


def _unit_spans(text: str, all_tokens: list[Token]) -> Iterator[list[Token]]:
    """The runs of words that may be a unit: in brackets, or at the end. The longest come first."""
    openings = [n for n, letter in enumerate(text) if letter in "(["]
    closings = [n for n, letter in enumerate(text) if letter in ")]"]
    for opening in openings[:4]:
        for closing in reversed(closings[-4:]):
            span = [token for token in all_tokens if opening < token.start < closing]
            if span:
                yield span
    for n, token in enumerate(all_tokens):
        before = text[: token.start]
        is_in_brackets = len(re.findall(r"[(\[]", before)) > len(re.findall(r"[)\]]", before))
        if not is_in_brackets or re.search(r"[,;] ?$", before):
            yield all_tokens[n:]


def _words(span: list[Token]) -> list[str]:
    return [token.word for token in span]


def _as_written(text: str, span: list[Token]) -> str:
    """A unit's text, with the bracket that closes within it: "bar(g)". An underscore is dropped
    in bar_g, and is a slash in kg_s."""
    written = text[span[0].start : span[-1].end]
    written = re.sub(r"_(?=[ga]$)(?<=(?:pa|ar|si)_)", "", written, flags=re.I).replace("_", "/")
    if written.count("(") > written.count(")"):
        written += ")"
    return written


def _match(table: Table, words: list[str]) -> _Match | None:
    """The column that these words name, if any."""
    names = _names(table.name)
    if is_count(words):
        if stems(words) & {"parallel", "line", "pipe", "string"}:
            return names.get("parallelcount")
        return None
    meant = keywords(words)
    is_of_loads = table.name in LOAD_TABLES
    is_flow_limit = "limit" in words and (meant == {"flow"} or (is_of_loads and not meant))
    # A plain "Velocity" is what a simulator found, and no limit.
    is_speed_limit = meant & {"velocity", "speed"} and _ALLOWED.intersection(words)
    if is_flow_limit or (is_speed_limit and "min" not in meant):
        meant |= {"max"}
    without_nouns = meant - nouns_of(table.name)
    match = names.get(meant) or names.get("".join(words)) or names.get(without_nouns)
    if match or not meant:
        return match
    if is_of_loads and meant <= _flow_words():
        return _Match(names[_load_column(meant)].column, WEAK)
    if not without_nouns and "id" in names:
        return _Match(names["id"].column, WEAK)
    return None


def _load_column(words: frozenset[str]) -> str:
    """The key in `_names` for a header that has only words for loads and their flows."""
    if words <= {"point", "source", "entry", "exit", "offtake", "producer", "sink"}:
        return "name"
    if "max" in words or words & _CAPACITY:
        return "flowmax"
    if "min" in words:
        return "flowmin"
    return "flow"


@cache
def _flow_words() -> frozenset[str]:
    nouns = f"{vocabulary.NOUNS['supplies']} {vocabulary.NOUNS['demands']} flow min max"
    return (keywords(words_of(nouns)) - {"off"}) | _CAPACITY


@cache
def _names(table_name: str) -> dict[frozenset[str] | str, _Match]:
    """A table's columns by the keywords of each of their names, and by its words run together."""
    columns = ALL_TABLES[table_name].all_columns
    entries = [(bare_name(column), _Match(column, USUAL)) for column in columns]
    for column in columns:
        usual, _, weak = vocabulary.other_names(table_name, column.name).partition(";")
        entries += [(phrase, _Match(column, USUAL)) for phrase in phrases(usual)]
        entries += [(phrase, _Match(column, WEAK)) for phrase in phrases(weak)]
    names: dict[frozenset[str] | str, _Match] = {}
    for phrase, match in entries:
        words = words_of(phrase)
        for key in (keywords(words), "".join(words), "".join(reversed(words))):
            if key:
                names.setdefault(key, match)
    if "id" in names:
        for noun in nouns_of(table_name):
            names.setdefault(f"{noun}id", names["id"])
    if table_name == "junctions":
        names.setdefault("nodeid", names["id"])
    if "junction" in names:
        names["nodeid"] = names["junction"]
    if "start" in names:
        names |= {"fromnode": names["start"], "tonode": names["end"]}
    return names


@cache
def _known_words() -> frozenset[str]:
    """The stems that occur in the name of any column or table."""
    words: set[str] = set()
    for table_name in ALL_TABLES:
        words |= nouns_of(table_name)
        words.update(*(key for key in _names(table_name) if isinstance(key, frozenset)))
    return frozenset(words)
