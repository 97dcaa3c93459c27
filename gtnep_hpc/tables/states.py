"""Columns that say in words whether a row is in service, and which way an arc lets gas pass.

Such a column is known by its cells as much as by its header. Its cells are replaced by the
schema's own words, and rows that are out of service are left out before any value is read. A word
that we do not know is asked about.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace

from gtnep_hpc.draft import Draft
from gtnep_hpc.errors import listed
from gtnep_hpc.network.schema import TABLES
from gtnep_hpc.tables import vocabulary
from gtnep_hpc.tables.grid import Unreadable, text_of
from gtnep_hpc.tables.headers import DECLARED, Heading, nouns_of
from gtnep_hpc.tables.numbers import EMPTY
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.words import keywords, phrase_pattern, phrases, plain, stems, words_of

OUT, CLOSED, BYPASS = "out of service", "closed", "bypass"
CANDIDATE, EXISTING = "candidate", "existing"
_NOT_IN_SERVICE, _AVAILABLE, _STAGE = "not in service", "available", "stage"
_PRECEDENCE = (OUT, CLOSED, CANDIDATE, BYPASS, EXISTING, "")  # where a row has several states
_STATES = {
    phrase: state
    for state, entry in (
        (EXISTING, vocabulary.EXISTING),
        (_AVAILABLE, vocabulary.AVAILABLE),
        (OUT, f"{vocabulary.GONE}, {vocabulary.UNUSED}"),
        (CLOSED, vocabulary.CLOSED),
        (BYPASS, vocabulary.BYPASSED),
        (_NOT_IN_SERVICE, vocabulary.NOT_IN_SERVICE),
        (CANDIDATE, vocabulary.NOT_BUILT),
        (_STAGE, vocabulary.STAGES),
    )
    for phrase in phrases(entry)
}
_TRUTHS = dict.fromkeys(phrases(vocabulary.YES), True)
_TRUTHS |= dict.fromkeys(phrases(vocabulary.NO), False)
GONE = phrase_pattern(vocabulary.GONE)
_WAYS = dict.fromkeys(phrases(vocabulary.ONE_WAY), True)
_WAYS |= dict.fromkeys(phrases(vocabulary.TWO_WAY), False)
_STATUS_HEADERS = stems(phrases(vocabulary.STATUS_HEADERS))
_STATUS_QUALIFIERS = stems(phrases(vocabulary.STATUS_QUALIFIERS))
_MEDIUM_HEADERS = {stems(words_of(phrase)) for phrase in phrases(vocabulary.MEDIUM_HEADERS)}
REMARKS = stems(phrases(vocabulary.REMARKS))
DESCRIPTIVE = stems(phrases(vocabulary.DESCRIPTIVE)) | REMARKS
_OF_EQUIPMENT = stems(["inspection", "cathodic", "protection", "telemetry", "scada"])
_SWITCHED = ("valves", "compressors", "regulators")
MOST_WORDS = 40  # different cells in a column of states


def truth_of(text: str) -> bool | None:
    """What a cell says, if that is yes or no."""
    return _TRUTHS.get(plain(text) if text.isalpha() else re.sub(r"[.,]0$", "", text))


def state_of(text: str) -> str | None:
    """The state that a cell names, perhaps with a date: "Retired (2004)"."""
    words = re.sub(r"( in| since| from| seit)? \d.*", "", plain(text))
    return _STATES.get(words) or (OUT if GONE.match(words) else None)


def any_mentions_gone(texts: Iterable[str]) -> bool:
    """Whether a word such as abandoned stands in one of the texts. One search covers them all."""
    return bool(GONE.search(re.sub(r"[\W_]+", " ", " ".join(texts).casefold())))


def is_limiting(text: str) -> bool:
    """Whether the text names a state in which a row is not simply there."""
    return state_of(text) not in (None, EXISTING, _AVAILABLE, _STAGE)


def with_states(sheet: Sheet, draft: Draft) -> Sheet:
    """The sheet with one state for each row in its columns of states, and without the rows that
    are out of service. Junctions and closed valves stay, since they bear on other tables."""
    status, columns = sheet.table.column("status"), {}
    for position, found in enumerate(sheet.headings if status else ()):
        if found.name != "status" and not _is_free(found):
            continue
        cells = sheet.cells(position)
        words = set(map(text_of, set(cells)))
        if (states := _states(sheet, found, words, draft)) is not None:
            columns[position] = [states[text_of(cell)] for cell in cells]
            sheet = sheet.with_heading(position, replace(found, column=status, rank=DECLARED))
            for (line, _), cell in zip(sheet.rows, cells, strict=True):
                if isinstance(cell, Unreadable):
                    draft.mistakes.add(sheet.grid.at(line).error(f"{found.text} {cell.cause}"))
        elif found.column:
            sheet = sheet.with_heading(position, Heading(found.text))
    if not columns:
        return sheet
    joint = [min(row, key=_PRECEDENCE.index) for row in zip(*columns.values(), strict=True)]
    for position in columns:
        sheet = sheet.with_cells(position, joint)
    if sheet.table.name == "junctions":
        return sheet
    remarks = {
        OUT: "what is out of service is left out",
        CLOSED: "closed valves stay closed",
        BYPASS: "gas passes unchanged through stations that are off or bypassed",
    }
    if sheet.table.holds_candidates:
        remarks[EXISTING] = "what is built already costs nothing"
    for state, remark in remarks.items():
        if lines := sheet.lines_where(x == state for x in joint):
            draft.notes.append(sheet.grid.place.says(f"{remark}: {sheet.where(lines)}."))
    if OUT in joint:
        draft.mistakes.hints.append(f"Some rows of {sheet.grid.title} are out of service.")
    return sheet.without(sheet.lines_where(x == OUT for x in joint))


def _is_free(found: Heading) -> bool:
    is_unread = found.text and not (found.column or found.is_aside)
    return bool(is_unread) and not stems(words_of(found.text)) & REMARKS


def _states(sheet: Sheet, found: Heading, words: set[str], draft: Draft) -> dict[str, str] | None:
    """The state for each of a column's cells, or None if it is no column of states."""
    filled = {word for word in words if word.lower() not in EMPTY}
    if not found.column and not 0 < len(filled) <= MOST_WORDS:
        return None
    if filled and all(re.match(r"(19|20)\d\d", word) for word in filled):
        return None  # years or dates
    header = keywords(words_of(found.wording)) - nouns_of(sheet.table.name)
    others = header - _STATUS_HEADERS - _STATUS_QUALIFIERS
    is_status = bool(found.column) or (_is_status(sheet, header) and not others & DESCRIPTIVE)
    is_medium = not found.column and _is_medium(sheet, found.text, filled)
    flags = _flag_states(sheet, found, is_status)
    said = {word: _said(sheet, word, filled, flags, is_medium) for word in filled}
    is_flag = flags and all(truth_of(word) is not None for word in filled)
    if not (is_status or is_medium or is_flag or any(GONE.match(plain(x)) for x in filled)):
        if not _speaks_of_states(sheet, header, said):
            return None
        if header & DESCRIPTIVE - _STATUS_HEADERS:  # its other words describe
            said = {word: state or _AVAILABLE for word, state in said.items()}
        are_all_there = set(said.values()) <= {EXISTING, _AVAILABLE}
        is_harmless = are_all_there and not sheet.table.holds_candidates
        is_plain = is_harmless or (header & _STATUS_HEADERS and not others)
        if not (is_plain or sheet.section.has_checked(found.text)):
            counts = sheet.if_checked(found.text, "if it says which rows are in service")
            cause = f"has states among its words: {listed(sorted(filled))}"
            sheet.ask(draft, found.text, cause, counts, sheet.if_ignored(found.text))
    states = dict.fromkeys(words, "")
    for word in sorted(filled):
        state = _in_table(sheet, said[word])
        states[word] = state or ""
        if state is None:
            _ask_about(sheet, found, word, draft)
    if filled < words and set(map(truth_of, filled)) == {True} and flags.get(False) == OUT:
        for word in words - filled:
            _ask_about(sheet, found, word, draft)
    return states


def _speaks_of_states(sheet: Sheet, header: frozenset[str], said: dict[str, str | None]) -> bool:
    """Whether a column under some other header has states. The more its header describes, the more
    it takes: an Inspection may be completed, and a Type may be standby."""
    meant = {_in_table(sheet, state) for state in said.values() if state} - {None}
    if header & _OF_EQUIPMENT:
        return False
    if header & DESCRIPTIVE - _STATUS_HEADERS:
        return bool(meant - {"", EXISTING})
    if header & DESCRIPTIVE or sheet.table.holds_candidates:
        return bool(meant - {""})
    return bool(meant - {""}) or _AVAILABLE in said.values()


def _is_medium(sheet: Sheet, header: str, words: set[str]) -> bool:
    """Whether a column says what its rows carry, by its header or by naming natural gas."""
    names_gas = any(plain(word) in phrases(vocabulary.NATURAL_GAS) for word in words)
    if stems(words_of(header)) - nouns_of(sheet.table.name) - {"type"} in _MEDIUM_HEADERS:
        return names_gas or sheet.table.column("start") is not None
    return names_gas and sheet.table.name.endswith("pipes")


def _is_status(sheet: Sheet, header: frozenset[str]) -> bool:
    """Whether such a header stands over states alone. Type does not, and a State may be TX."""
    if header & stems(["status", "lifecycle", "cycle"]):
        return True
    return sheet.table.name in _SWITCHED and bool(header & {"state", "mode", "position"})


def _said(
    sheet: Sheet, word: str, column: set[str], flags: dict[bool, str], is_medium: bool
) -> str | None:
    """The state that one word of a column names. None if we do not know it."""
    words, name = plain(word), sheet.table.name
    if is_medium and words not in ("in service", *_PRECEDENCE):
        is_one_quality = words in phrases(vocabulary.GAS_QUALITIES) and len(column) == 1
        return _AVAILABLE if is_one_quality or words in phrases(vocabulary.NATURAL_GAS) else None
    if name == "compressors" and words in phrases(vocabulary.AT_REST):
        return BYPASS
    if name in ("compressors", "regulators") and words in phrases(vocabulary.RUNNING):
        return _AVAILABLE
    code = re.sub(r"\W", "", word).casefold()
    if name == "valves" and code in vocabulary.VALVE_CODES and word.isupper():
        if code != "no" or any(re.fullmatch(r"N\W?C\W?", other) for other in column):
            return state_of(vocabulary.VALVE_CODES[code])
        if not any(map(truth_of, column)):
            return None  # NO may be "no" or "normally open"
    truth = truth_of(word)
    return state_of(word) if truth is None else flags.get(truth)


def _ask_about(sheet: Sheet, found: Heading, word: str, draft: Draft) -> None:
    name = sheet.table.name
    states = {"in service": "are in service", OUT: "are to be left out"}
    if sheet.table.holds_candidates:
        states = {CANDIDATE: "may be built", EXISTING: "are built already", OUT: "are off the list"}
    elif f"candidate_{name}" in TABLES:
        states[CANDIDATE] = "may be built, at their cost"
    if name in ("compressors", "regulators"):
        states[BYPASS] = "let gas pass unchanged"
    cures = [
        sheet.cure("values", found.text, word, value=state, reading=f"if those rows {reading}")
        for state, reading in states.items()
    ]
    cause = f"says {word[:40]!r} of some rows" if word else "is empty in some rows"
    sheet.ask(draft, found.text, f"{cause}, which leaves open whether they count", *cures)


def _flag_states(sheet: Sheet, found: Heading, is_status: bool) -> dict[bool, str]:
    """What yes and no mean under this header."""
    idle = {"is", "flag", "y", "n", "yes", "no"}
    words = " ".join(word for word in words_of(found.wording) if word not in idle)
    state, is_of_candidates = _STATES.get(words), sheet.table.holds_candidates
    if words in ("standby", "ok"):  # a no under these leaves a row in service
        return {}
    if sheet.table.name == "compressors" and words in ("on", "running"):
        return {True: _AVAILABLE, False: BYPASS}
    if sheet.table.name == "compressors" and words in phrases(vocabulary.AT_REST):
        return {True: BYPASS, False: _AVAILABLE}
    if state in (OUT, CLOSED, _NOT_IN_SERVICE):
        return {True: state, False: _AVAILABLE}
    if state == EXISTING:
        if not re.search("service|operat|use|betrieb|servicio|esercizio|bedrijf", words):
            return {True: EXISTING, False: CANDIDATE}
        # Where a candidate is "in service", that is a simulator's switch.
        return {True: _AVAILABLE if is_of_candidates else EXISTING, False: _NOT_IN_SERVICE}
    if state == CANDIDATE and not is_of_candidates:
        return {True: CANDIDATE, False: _AVAILABLE}
    if state == _AVAILABLE or found.column or (is_status and "status" in words):
        return {True: _AVAILABLE, False: OUT}
    return {}


def _in_table(sheet: Sheet, state: str | None) -> str | None:
    """What a state means for the rows of this table. None if that is open."""
    name, is_of_candidates = sheet.table.name, sheet.table.holds_candidates
    if state == _AVAILABLE or (state in (_STAGE, CANDIDATE) and is_of_candidates):
        return ""
    if state in (_STAGE, CANDIDATE) and name == "junctions":
        return ""
    if state == CANDIDATE:
        return CANDIDATE if f"candidate_{name}" in TABLES else None
    if state == _NOT_IN_SERVICE:
        return None if is_of_candidates else OUT
    if state == CLOSED:
        return CLOSED if name == "valves" else OUT
    if state == BYPASS:
        return BYPASS if name in ("compressors", "regulators") else None
    return None if state == _STAGE else state


def with_directions(sheet: Sheet) -> Sheet:
    """Read the columns that call arcs one-way, such as a valve's type, as `one_way`. A compressor
    that is called reversible compresses both ways."""
    one_way, reverse = sheet.table.column("one_way"), sheet.table.column("reverse")
    for position, found in enumerate(sheet.headings if one_way else ()):
        if (found.name != "one_way" or found.is_constant) and not _is_free(found):
            continue
        words = list(map(text_of, sheet.cells(position)))
        if not (ways := _ways(sheet, found, set(words))):
            continue
        cells = [ways.get(word, "") for word in words]
        sheet = sheet.with_cells(position, cells).with_heading(
            position, Heading(found.text, one_way)
        )
        if reverse and not sheet.has("reverse") and not _WAYS.get(plain(found.wording)):
            modes = ["compress" if cell == "no" else "bypass" for cell in cells]
            sheet = sheet.with_column(Heading(found.text, reverse), modes)
    return sheet


def _ways(sheet: Sheet, found: Heading, cells: set[str]) -> dict[str, str]:
    """For each cell, "yes" if it makes its arc one-way. A word that we do not know stays, to be
    asked about. Empty if the column is about something else."""
    words = {word for word in cells if word.lower() not in EMPTY}
    if len(words) > MOST_WORDS:
        return {}
    header = plain(found.wording).removeprefix("is ").removeprefix("has ")
    is_valve, is_direction = sheet.table.name == "valves", "direction" in header
    of_yes = _WAYS.get(header) if header not in ("check", "forward", "any", "both") else None
    if is_direction and of_yes is None:
        of_yes = True if any(plain(word) in _WAYS for word in words) else None
    ways = {}
    for word in words:
        truth, named = truth_of(word), _WAYS.get(plain(word))
        is_about_ways = is_valve or is_direction or re.search("way|valve|return", plain(word))
        if of_yes is not None and truth is not None:
            ways[word] = "yes" if truth == of_yes else "no"
        elif named is not None and is_about_ways:
            ways[word] = "yes" if named else "no"
    if is_direction or of_yes is not None:
        return {word: word for word in words} | ways if ways else {}
    return ways if "yes" in ways.values() or len(ways) == len(words) else {}  # as under Type
