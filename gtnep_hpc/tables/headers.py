"""What a header says: which column of the schema, in which unit, and for which scenario."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from gtnep_hpc.network.schema import GAS, TABLES, Column, Table
from gtnep_hpc.tables import units, vocabulary
from gtnep_hpc.tables.units import Unit
from gtnep_hpc.tables.words import Token, is_typo, keywords, phrases, stems, tidy, tokens, words_of

ALL_TABLES = {GAS.name: GAS, **TABLES}
LOAD_TABLES = ("supplies", "demands")
FLOWS = ("flow_kg_s", "flow_min_kg_s", "flow_max_kg_s")
COSTS = ("cost", "extra_cost")
LINKS = ("start", "end", "junction")  # the columns that name a junction
_LONGEST_HEADER = 120
_SI_SUFFIX = re.compile(r"_(per_pa|pa|pa_s|w|m|kg_s|m3_s|m_s|k|kg_mol|kg_m3|j_kg)$")
_IMPLIED_UNITS = {"nps": "in", "dn": "mm", "nennweite": "mm"}
_STATES = {"normal": "normal", "norm": "normal", "standard": "standard"}
_STATES |= dict.fromkeys(("n", "brennwert", "heizwert"), "normal")  # as German standards have it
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
# Ranks of names: a lower one yields to a higher.
DECLARED, OWN, WEAK = 3, 2, 1


@dataclass(frozen=True)
class Heading:
    """What the header of one column was found to mean."""

    text: str
    column: Column | None = None  # None: it is not read
    rank: int = OWN
    unit: Unit | None = None
    unit_text: str = ""
    label: str = ""  # of a flow: the header without its unit, which may name a scenario
    reworded: str = ""  # the header as the columns file puts it
    is_aside: bool = False  # it is not read, and is known to play no part
    is_constant: bool = False  # the columns file gave it, for the rows that have no value

    @property
    def wording(self) -> str:
        return self.reworded or self.text

    @property
    def name(self) -> str:
        return self.column.name if self.column else ""

    @property
    def is_own(self) -> bool:
        """Whether it is our own name for its column, such as diameter_mm. That is never doubted."""
        if self.column is None:
            return False
        with_unit = words_of(f"{bare_name(self.column)} {self.unit_text}") == words_of(self.text)
        is_ours = self.text == self.name or (with_unit and re.fullmatch("[a-z0-9_]+", self.text))
        return bool(is_ours) and not self.is_constant

    @property
    def lacks_unit(self) -> bool:
        """Where a column needs one, its cells must then give it."""
        return self.column is not None and self.unit is None

    @property
    def is_complete(self) -> bool:
        return self.column is not None and (self.unit is not None or not self.column.unit)


def parse_header(table: Table, text: str) -> Heading:
    is_name = len(text) <= _LONGEST_HEADER and any(c.isalpha() or c == "#" for c in text)
    return _heading(table.name, text) if is_name else Heading(text)


def count_known_headers(cells: Sequence[str]) -> int:
    """How many of these cells begin with a word of some table's headers."""
    firsts = (words_of(cell.strip("\"' ")[:40])[:1] for cell in cells)
    return sum(
        bool(first) and not first[0].isdigit() and stems(first) <= _known_words()
        for first in firsts
    )


def as_load(table_name: str, text: str) -> Heading | None:
    """The header of a junctions' column as a flow of supplies or of demands, if it is one."""
    nouns = keywords(words_of(vocabulary.NOUNS[table_name])) - {"off", "take"}
    found = parse_header(TABLES[table_name], text)
    return (
        found if keywords(words_of(text)) & nouns and found.name in FLOWS and found.unit else None
    )


def default_in(text: str) -> str:
    """The value for empty cells that some simulators put into a header: "L [km] = 10"."""
    found = _DEFAULT.search(text)
    return found[1] if found else ""


def bare_name(column: Column) -> str:
    """The column's name without its SI unit."""
    return _SI_SUFFIX.sub("", column.name)


def misspelling_of(table: Table, text: str) -> Column | None:
    """The column whose name this unknown header is, but for one slip of the pen."""
    if parse_header(table, text).column:
        return None
    words = words_of(re.sub(r"[(\[].*", "", text[:_LONGEST_HEADER]))
    for count in range(len(words), max(len(words) - 3, 0), -1):  # the last may be a unit
        is_whole = count == len(words) or units.is_unit(words[count:])
        if is_whole and not stems(words[:count]) <= _known_words():
            name = "".join(words[:count])
            for key, (column, _) in _names(table.name).items():
                if isinstance(key, str) and is_typo(name, key):
                    return column
    return None


def unit_in(text: str, *si_units: str) -> str:
    """The unit that a header ends in or holds in brackets, as it is written. It is of one of these
    kinds, or of any if none is named."""
    text = _DEFAULT.sub("", tidy(text))[:_LONGEST_HEADER]
    for span in _spans(text, tokens(text)):
        words = [token.word for token in span]
        if any(units.unit_of(x, words) for x in si_units) if si_units else units.is_unit(words):
            return _shown(text, span)
    return ""


def names_a_case(text: str) -> bool:
    """Whether a header or a cell has a year or a season in it, as the names of scenarios do."""
    return bool(re.search(r"(?<!\d)20\d\d(?!\d)", text) or stems(words_of(text)) & _SEASONS)


def means_every_scenario(name: str) -> bool:
    return name == "*" or " ".join(words_of(name)) in phrases(vocabulary.EVERY_SCENARIO)


def scenario_key(table: Table, label: str) -> frozenset[str]:
    """The words of a flow's header that tell its scenario from others."""
    return keywords(words_of(label)) - _flow_words(table.name)


@lru_cache(maxsize=8192)
def _heading(table_name: str, written: str) -> Heading:
    text = re.sub(r"(?<=\D)\.\d+$|\*+$", "", tidy(written))  # pandas numbers repeated headers
    table, text = ALL_TABLES[table_name], _DEFAULT.sub("", text).replace("#", " no ")
    found = next(_readings(table, text), Heading(""))
    if table is not GAS and (stated := _CALORIFIC.search(text)):
        rest = re.sub(r"[(\[][ ,]*[)\]]|[ ,]+(?=[)\]])", "", text.replace(stated[0], ""))
        flow = next(_readings(table, " ".join(rest.split())), Heading(""))
        if flow.unit and flow.unit.basis == "energy":
            kind = "net" if stated["net"] else "gross"
            found = replace(flow, unit=replace(flow.unit, calorific=kind))
    return replace(found, text=" ".join(written.split()))


def _readings(table: Table, text: str) -> Iterator[Heading]:
    every = tokens(text)
    words = [token.word for token in every]
    for span in _spans(text, every):
        rest = [token.word for token in every if token not in span]
        shown = _shown(text, span)
        yield from _with_unit(table, text, rest, [token.word for token in span], shown)
    yield from _cost(table, text, every)
    remark = re.search(r"[(\[](.*\S.*)[)\]]", text)
    if (named := _named(table, words)) and not (
        named[0].unit and remark and words[-1] not in _IMPLIED_UNITS
    ):
        yield _without_unit(text, *named, words)
    if remark:
        yield from _with_remark(table, text, remark)
    if table.name in LOAD_TABLES:
        yield from _free_flow(table, text, every)
    if table.name in ("junctions", *LOAD_TABLES):
        yield from _free_pressure(table, text, every)


def _with_remark(table: Table, text: str, remark: re.Match[str]) -> Iterator[Heading]:
    """Brackets that hold no unit of ours: an unknown unit, or a remark on a plain column."""
    outside = f"{text[: remark.start()]} {text[remark.end() :]}".strip()
    if not (named := _named(table, words_of(outside))):
        return
    column = named[0]
    if column.unit:
        is_unit = column.unit != "kg/s" or not unit_in(text, "kg/s")  # "Demand (winter) (kg/s)"
        if is_unit:
            yield Heading(text, *named, unit_text=remark[1], label=outside)
    elif column.type is float:
        yield Heading(text, *named, Unit(0.01) if "%" in remark[1] else None)
    elif not units.is_unit(words_of(remark[1])):
        yield Heading(text, *named)


def _spans(text: str, every: list[Token]) -> Iterator[list[Token]]:
    """Where a unit may stand: in brackets, or at the end. The longest come first."""
    openings, closings = ([m.start() for m in re.finditer(x, text)] for x in (r"[(\[]", r"[)\]]"))
    for opening in openings[:4]:
        for closing in reversed(closings[-4:]):
            if span := [token for token in every if opening < token.start < closing]:
                yield span
    for n, token in enumerate(every):
        before = text[: token.start]
        is_inside = len(re.findall(r"[(\[]", before)) > len(re.findall(r"[)\]]", before))
        if not is_inside or re.search(r"[,;] ?$", before):
            yield every[n:]


def _shown(text: str, span: list[Token]) -> str:
    """A unit as it is written, with the bracket that closes within it: "bar(g)"."""
    written = text[span[0].start : span[-1].end]
    written = re.sub(r"_(?=[ga]$)(?<=(?:pa|ar|si)_)", "", written, flags=re.I).replace("_", "/")
    return f"{written})" if written.count("(") > written.count(")") else written


def _with_unit(
    table: Table, text: str, name: list[str], unit_words: list[str], shown: str
) -> Iterator[Heading]:
    zero = [word for word in name if word in ("gauge", "gage", "absolute", "abs")]
    tries = [(name, unit_words), ([w for w in name if w not in zero], [*unit_words, *zero])]
    if name[-1:] == ["in"]:  # "Length in km", but not pressure_in_bar or "Pressure in (bar)"
        tries.insert(len(tries) if re.search(r"[_(\[]", text) else 0, (name[:-1], unit_words))
    for words, of_unit in tries:
        named = _named(table, words)
        if named and named[0].name == "id":  # "ID (mm)" is an inner diameter
            named = _named(table, ["inner", "diameter"]) if "id" in words else None
        if named and (unit := units.unit_of(named[0].unit, of_unit)):
            if unit.basis == "energy" and "compressor" in table.name and "flow" not in stems(words):
                continue  # the power of its drive
            state = _STATES.keys() & {*words, *stems(words)}
            if unit.basis == "plain" and table is GAS and state:
                unit = replace(unit, basis=_STATES[min(state)])
            label = re.sub(r"[\W_]+(in\W*)?$", "", text.rpartition(shown.split("/")[0])[0])
            yield Heading(text, *named, unit, " ".join([shown, *of_unit[len(unit_words) :]]), label)


def _without_unit(text: str, column: Column, rank: int, words: list[str]) -> Heading:
    implied = [_IMPLIED_UNITS[word] for word in words if word in _IMPLIED_UNITS]
    if words == ["nominal", "pipe", "size"]:
        implied = ["in"]
    if column.unit == "kg/mol" and {"weight", "mw"} & {*words}:  # a pure number, by custom
        implied = ["g/mol"]
    unit_text = implied[0] if implied else ""
    return Heading(
        text, column, rank, units.unit_of(column.unit, words_of(unit_text)), unit_text, text
    )


def _cost(table: Table, text: str, every: list[Token]) -> Iterator[Heading]:
    """Whatever follows the name of a cost is its currency."""
    for count in range(min(len(every), 4), 0, -1):
        named = _named(table, [token.word for token in every[:count]])
        rest = text[every[count - 1].end :]
        if named and named[0].name in COSTS and "(" not in text[: every[count - 1].end]:
            label = " ".join(re.sub(r"[_()\[\],:]|^\W*in\b", " ", rest).split())
            unit = units.money(label)
            if per := re.match(r"((?:/|per\b) ?\w+) (.+)", label):  # "Cost per km (£m)"
                label, unit = f"{per[2]} {per[1]}", units.money(f"{per[2]} {per[1]}")
            is_currency = len(unit.currency) <= 3 or re.match(r"\W*[(\[]", rest)
            if is_currency and not stems(words_of(label)) & _NO_CURRENCIES:
                yield Heading(text, *named, unit if label else None, label)
            return


def _free_flow(table: Table, text: str, every: list[Token]) -> Iterator[Heading]:
    """In a table of loads, any header in a unit of flow is a flow: "Winter Peak (Nm3/h)"."""
    for span in _spans(text, every):
        start = span[0].start
        unit = units.unit_of("kg/s", [token.word for token in span])
        if not unit or text[start - 1 : start].isalnum():
            continue
        shown = _shown(text, span)
        label = f"{text[:start]}{text[start + len(shown) :]}"
        label = " ".join(re.sub(r"[(\[] *[)\]]", " ", label).split())
        label = re.sub(r"( in)?[ _,;:/-]*$", "", label)
        if _MULTIPLE.search(label):
            unit = Unit(doubt="put the multiple into the unit, as in (1000 Nm3/h)")
        words = stems(words_of(label))
        if unit.basis == "plain" and "normal" in words and "flow" in words and len(words) == 2:
            unit = replace(unit, basis="normal")
        is_most = words & _CAPACITY or any(re.match("q?max", word) for word in words)
        is_least = "min" in words or any(word.startswith("qmin") for word in words)
        name = FLOWS[2] if is_most else FLOWS[1] if is_least else FLOWS[0]
        yield Heading(text, table.column(name), OWN, unit, shown, label)


def _free_pressure(table: Table, text: str, every: list[Token]) -> Iterator[Heading]:
    """At a junction, any least or greatest value in a unit of pressure is its limit."""
    words = stems(token.word for token in every)
    if len(ends := words & {"min", "max"}) == 1 and not words & {"drop", "loss", "test", "gauge"}:
        column = _names(table.name)[f"pressure{min(ends)}"][0]
        for span in _spans(text, every):
            if unit := units.unit_of("Pa", [token.word for token in span]):
                yield Heading(text, column, WEAK, unit, _shown(text, span))


_CAPACITY = frozenset(("capacity", "available", "availability", "deliverability", "limit", "cap"))


@cache
def _flow_words(table_name: str) -> frozenset[str]:
    nouns = f"{vocabulary.NOUNS['supplies']} {vocabulary.NOUNS['demands']} flow min max"
    return keywords(words_of(nouns)) - {"off"} | _CAPACITY


def is_count(words: list[str]) -> bool:
    """Whether a header counts things, and so holds no ids: "No. of lines", "# units"."""
    is_number = len(words) > 1 and words[0] in ("no", "nr", "num", "number", "n")
    return is_number and (words[1] == "of" or words[-1].endswith("s"))


def _named(table: Table, words: list[str]) -> tuple[Column, int] | None:
    names, meant = _names(table.name), keywords(words)
    if is_count(words):
        is_of_pipes = stems(words) & {"parallel", "line", "pipe", "string"}
        return names.get("parallelcount") if is_of_pipes else None
    if "limit" in words and meant <= {"flow"} and (meant or table.name in LOAD_TABLES):
        meant |= {"max"}
    # A plain "Velocity" is what a simulator found, and no limit.
    if meant & {"velocity", "speed"} and _ALLOWED.intersection(words) and "min" not in meant:
        meant |= {"max"}
    bare = meant - nouns_of(table.name)
    found = names.get(meant) or names.get("".join(words)) or (names.get(bare) if bare else None)
    if found or not meant:
        return found
    if table.name in LOAD_TABLES and meant <= _flow_words(table.name):
        is_flow = meant - {"point", "source", "entry", "exit", "offtake", "producer", "sink"}
        name = "max" if meant & (_CAPACITY | {"max"}) else "min" if "min" in meant else ""
        return names["flow" + name if is_flow else "name"][0], WEAK
    return (names["id"][0], WEAK) if not bare and "id" in names else None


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


@cache
def _names(table_name: str) -> dict[frozenset[str] | str, tuple[Column, int]]:
    """By a name's sense, and by its words run together."""
    table = ALL_TABLES[table_name]
    columns = (*table.columns, *table.stand_ins)
    entries = [(column, OWN, bare_name(column)) for column in columns]
    for column in columns:
        own, _, weak = vocabulary.other_names(table.name, column.name).partition(";")
        entries += [(column, OWN, phrase) for phrase in phrases(own)]
        entries += [(column, WEAK, phrase) for phrase in phrases(weak)]
    found: dict[frozenset[str] | str, tuple[Column, int]] = {}
    for column, rank, phrase in entries:
        words = words_of(phrase)
        for key in (keywords(words), "".join(words), "".join(reversed(words))):
            if key:
                found.setdefault(key, (column, rank))
    for noun in nouns_of(table_name) | ({"node"} if table_name == "junctions" else set()):
        if "id" in found:
            found.setdefault(f"{noun}id", found["id"])
    if "junction" in found:
        found["nodeid"] = found["junction"]
    if "start" in found:
        found |= {"fromnode": found["start"], "tonode": found["end"]}
    return found


@cache
def _known_words() -> frozenset[str]:
    senses = (key for name in ALL_TABLES for key in _names(name) if isinstance(key, frozenset))
    return frozenset().union(*senses, *map(nouns_of, ALL_TABLES))
