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
from gtnep_hpc.tables.grid import Unreadable, text_of, yes_or_no
from gtnep_hpc.tables.headers import DECLARED, Heading, nouns_of
from gtnep_hpc.tables.numbers import EMPTY
from gtnep_hpc.tables.sheet import Sheet
from gtnep_hpc.tables.words import (
    keywords,
    phrase_pattern,
    phrases,
    plain,
    stems,
    stems_of,
    words_of,
)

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
_MEDIUM_HEADERS = {stems_of(phrase) for phrase in phrases(vocabulary.MEDIUM_HEADERS)}
REMARKS = stems(phrases(vocabulary.REMARKS))
DESCRIPTIVE = stems(phrases(vocabulary.DESCRIPTIVE)) | REMARKS
_DESCRIPTIVE_ONLY = DESCRIPTIVE - _STATUS_HEADERS
_OF_EQUIPMENT = stems(["inspection", "cathodic", "protection", "telemetry", "scada"])
_STATIONS = ("compressors", "regulators")
MOST_WORDS = 40  # different cells in a column of states


def truth_of(text: str) -> bool | None:
    """What a cell says, if that is yes or no."""
    if text.isalpha():
        return _TRUTHS.get(plain(text))
    return _TRUTHS.get(re.sub(r"[.,]0$", "", text))


def state_of(text: str) -> str | None:
    """The state that a cell names, perhaps with a date: "Retired (2004)"."""
    words = re.sub(r"( in| since| from| seit)? \d.*", "", plain(text))
    if words not in _STATES and GONE.match(words):
        return OUT
    return _STATES.get(words)


def any_mentions_gone(texts: Iterable[str]) -> bool:
    """Whether a word such as abandoned stands in one of the texts. One search covers them all."""
    return bool(GONE.search(re.sub(r"[\W_]+", " ", " ".join(texts).casefold())))


def is_limiting(text: str) -> bool:
    """Whether the text names a state in which a row is not simply there."""
    return state_of(text) not in (None, EXISTING, _AVAILABLE, _STAGE)


def with_states(sheet: Sheet, draft: Draft) -> Sheet:
    """The sheet with one state for each row in its columns of states, and without the rows that
    are out of service. Junctions and closed valves stay, since they bear on other tables."""
    status = sheet.table.column("status")
    if status is None:
        return sheet
    columns = {}  # each row's state, by the position of the column
    for position, heading in enumerate(sheet.headings):
        if heading.name != "status" and not _may_be_claimed(heading):
            continue
        cells = sheet.cells(position)
        states = _states_by_word(sheet, heading, set(map(text_of, set(cells))), draft)
        if states is None:
            if heading.column:
                sheet = sheet.with_heading(position, Heading(heading.text))
            continue
        columns[position] = [states[text_of(cell)] for cell in cells]
        sheet = sheet.with_heading(position, replace(heading, column=status, rank=DECLARED))
        for (line, _), cell in zip(sheet.rows, cells, strict=True):
            if isinstance(cell, Unreadable):
                draft.mistakes.add(sheet.grid.at(line).error(f"{heading.text} {cell.cause}"))
    if not columns:
        return sheet
    joint = [min(row, key=_PRECEDENCE.index) for row in zip(*columns.values(), strict=True)]
    for position in columns:
        sheet = sheet.with_cells(position, joint)
    if sheet.table.name == "junctions":
        return sheet
    _note_states(sheet, joint, draft)
    return sheet.without(sheet.lines_where(state == OUT for state in joint))


def with_directions(sheet: Sheet) -> Sheet:
    """Read the columns that call arcs one-way, such as a valve's type, as `one_way`. A compressor
    that is called reversible compresses both ways."""
    one_way, reverse = sheet.table.column("one_way"), sheet.table.column("reverse")
    if one_way is None:
        return sheet
    for position, heading in enumerate(sheet.headings):
        is_one_way_column = heading.name == "one_way" and not heading.is_constant
        if not (is_one_way_column or _may_be_claimed(heading)):
            continue
        words = sheet.texts_at(position)
        answers = _one_way_by_word(sheet, heading, set(words))
        if not answers:
            continue
        cells = [answers.get(word, "") for word in words]
        sheet = sheet.with_cells(position, cells)
        sheet = sheet.with_heading(position, Heading(heading.text, one_way))
        if reverse and not sheet.has("reverse") and not _WAYS.get(plain(heading.wording)):
            modes = map(_reverse_mode, cells)
            sheet = sheet.with_column(Heading(heading.text, reverse), modes)
    return sheet


def _reverse_mode(one_way: str) -> str:
    return "compress" if one_way == "no" else "bypass"


def _may_be_claimed(heading: Heading) -> bool:
    """Whether a column has no meaning yet, so that its cells may give it one."""
    return bool(heading.text) and heading.is_unknown and not stems_of(heading.text) & REMARKS


def _note_states(sheet: Sheet, states: list[str], draft: Draft) -> None:
    notes = {
        OUT: "what is out of service is left out",
        CLOSED: "closed valves stay closed",
        BYPASS: "gas passes unchanged through stations that are off or bypassed",
    }
    if sheet.table.holds_candidates:
        notes[EXISTING] = "what is built already costs nothing"
    for noted, note in notes.items():
        lines = sheet.lines_where(state == noted for state in states)
        if lines:
            draft.notes.append(sheet.grid.place.says(f"{note}: {sheet.where(lines)}."))
    if OUT in states:
        draft.mistakes.hints.append(f"Some rows of {sheet.grid.title} are out of service.")


def _states_by_word(
    sheet: Sheet, heading: Heading, words: set[str], draft: Draft
) -> dict[str, str] | None:
    """The state for each of a column's cells, or None if it is no column of states."""
    filled = {word for word in words if word.lower() not in EMPTY}
    if not heading.column and not 0 < len(filled) <= MOST_WORDS:
        return None
    if filled and all(re.match(r"(19|20)\d\d", word) for word in filled):
        return None  # years or dates
    header = keywords(words_of(heading.wording)) - nouns_of(sheet.table.name)
    is_status = bool(heading.column) or _is_status(sheet, header)
    is_medium = not heading.column and _is_medium(sheet, heading.text, filled)
    flags = _flag_states(sheet, heading, is_status)
    if is_medium:
        said = {word: _state_of_medium(sheet, word, filled, flags) for word in filled}
    else:
        said = {word: _state_of_word(sheet, word, filled, flags) for word in filled}
    is_flag = flags and all(truth_of(word) is not None for word in filled)
    says_gone = any(GONE.match(plain(word)) for word in filled)
    if not (is_status or is_medium or is_flag or says_gone):
        if not _speaks_of_states(sheet, header, said):
            return None
        if header & _DESCRIPTIVE_ONLY:  # its other words describe
            said = {word: state or _AVAILABLE for word, state in said.items()}
        _ask_unless_plain(sheet, heading, header, said, draft)
    states = dict.fromkeys(words, "")
    for word in sorted(filled):
        state = _in_table(sheet, said[word])
        if state is None:
            _ask_about_word(sheet, heading, word, draft)
        else:
            states[word] = state
    # In a column of ticks, an empty cell may be a no.
    if set(map(truth_of, filled)) == {True} and flags.get(False) == OUT:
        for word in words - filled:
            _ask_about_word(sheet, heading, word, draft)
    return states


def _is_status(sheet: Sheet, header: frozenset[str]) -> bool:
    """Whether such a header stands over states alone. Type does not, and a State may be TX."""
    if (header & _DESCRIPTIVE_ONLY) - _STATUS_QUALIFIERS:
        return False
    if header & stems(["status", "lifecycle", "cycle"]):
        return True
    is_switched = sheet.table.name in ("valves", *_STATIONS)
    return is_switched and bool(header & {"state", "mode", "position"})


def _is_medium(sheet: Sheet, header: str, words: set[str]) -> bool:
    """Whether a column says what its rows carry, by its header or by naming natural gas."""
    names_gas = any(plain(word) in phrases(vocabulary.NATURAL_GAS) for word in words)
    if stems_of(header) - nouns_of(sheet.table.name) - {"type"} in _MEDIUM_HEADERS:
        return names_gas or sheet.table.column("start") is not None
    return names_gas and sheet.table.name.endswith("pipes")


def _speaks_of_states(sheet: Sheet, header: frozenset[str], said: dict[str, str | None]) -> bool:
    """Whether a column under some other header has states. The more its header describes, the more
    it takes: an Inspection may be completed, and a Type may be standby."""
    if header & _OF_EQUIPMENT:
        return False
    meant = {_in_table(sheet, state) for state in said.values()} - {None, ""}
    if header & _DESCRIPTIVE_ONLY:
        return bool(meant - {EXISTING})
    if header & DESCRIPTIVE or sheet.table.holds_candidates:
        return bool(meant)
    return bool(meant) or _AVAILABLE in said.values()


def _ask_unless_plain(
    sheet: Sheet,
    heading: Heading,
    header: frozenset[str],
    said: dict[str, str | None],
    draft: Draft,
) -> None:
    """Ask whether the states in a column under some other header are those of its rows."""
    are_all_there = set(said.values()) <= {EXISTING, _AVAILABLE}
    is_harmless = are_all_there and not sheet.table.holds_candidates
    is_plain = header & _STATUS_HEADERS and header <= _STATUS_HEADERS | _STATUS_QUALIFIERS
    if not (is_harmless or is_plain or sheet.section.has_checked(heading.text)):
        counts = sheet.if_checked(heading.text, "if it says which rows are in service")
        cause = f"has states among its words: {listed(sorted(said))}"
        sheet.ask(draft, heading.text, cause, counts, sheet.if_ignored(heading.text))


def _state_of_medium(
    sheet: Sheet, word: str, all_words: set[str], flags: dict[bool, str]
) -> str | None:
    """A row that carries natural gas is in service. None for any other medium."""
    phrase = plain(word)
    if phrase in ("in service", *_PRECEDENCE):  # as a cure puts it in the place of a medium
        return _state_of_word(sheet, word, all_words, flags)
    is_the_only_quality = phrase in phrases(vocabulary.GAS_QUALITIES) and len(all_words) == 1
    if is_the_only_quality or phrase in phrases(vocabulary.NATURAL_GAS):
        return _AVAILABLE
    return None


def _state_of_word(
    sheet: Sheet, word: str, all_words: set[str], flags: dict[bool, str]
) -> str | None:
    """The state that one word of a column names. None if we do not know it."""
    table_name = sheet.table.name
    if table_name == "compressors" and plain(word) in phrases(vocabulary.AT_REST):
        return BYPASS
    if table_name in _STATIONS and plain(word) in phrases(vocabulary.RUNNING):
        return _AVAILABLE
    code = re.sub(r"\W", "", word).casefold()
    if table_name == "valves" and code in vocabulary.VALVE_CODES and word.isupper():
        if code != "no" or any(re.fullmatch(r"N\W?C\W?", other) for other in all_words):
            return state_of(vocabulary.VALVE_CODES[code])
        if not any(map(truth_of, all_words)):
            return None  # NO may be "no" or "normally open"
    truth = truth_of(word)
    if truth is None:
        return state_of(word)
    return flags.get(truth)


def _flag_states(sheet: Sheet, heading: Heading, is_status: bool) -> dict[bool, str]:
    """The states that yes and no stand for under this header."""
    fillers = {"is", "flag", "y", "n", "yes", "no"}
    words = " ".join(word for word in words_of(heading.wording) if word not in fillers)
    state = _STATES.get(words)
    is_of_candidates = sheet.table.holds_candidates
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
        if is_of_candidates:  # where a candidate is "in service", that is a simulator's switch
            return {True: _AVAILABLE, False: _NOT_IN_SERVICE}
        return {True: EXISTING, False: _NOT_IN_SERVICE}
    if state == CANDIDATE and not is_of_candidates:
        return {True: CANDIDATE, False: _AVAILABLE}
    if state == _AVAILABLE or heading.column or (is_status and "status" in words):
        return {True: _AVAILABLE, False: OUT}
    return {}


def _in_table(sheet: Sheet, state: str | None) -> str | None:
    """What a state means for the rows of this table: "" if nothing, and None if that is open."""
    name = sheet.table.name
    is_of_candidates = sheet.table.holds_candidates
    is_planned = state in (_STAGE, CANDIDATE)
    if state == _AVAILABLE or (is_planned and (is_of_candidates or name == "junctions")):
        return ""
    if state == CLOSED and name != "valves":
        return OUT
    if state == _NOT_IN_SERVICE and not is_of_candidates:
        return OUT
    possible = {OUT, CLOSED, EXISTING}
    if f"candidate_{name}" in TABLES:
        possible.add(CANDIDATE)
    if name in _STATIONS:
        possible.add(BYPASS)
    return state if state in possible else None


def _ask_about_word(sheet: Sheet, heading: Heading, word: str, draft: Draft) -> None:
    name = sheet.table.name
    states = {"in service": "are in service", OUT: "are to be left out"}
    if sheet.table.holds_candidates:
        states = {CANDIDATE: "may be built", EXISTING: "are built already", OUT: "are off the list"}
    elif f"candidate_{name}" in TABLES:
        states[CANDIDATE] = "may be built, at their cost"
    if name in _STATIONS:
        states[BYPASS] = "let gas pass unchanged"
    cures = [
        sheet.cure("values", heading.text, word, value=state, reading=f"if those rows {reading}")
        for state, reading in states.items()
    ]
    cause = f"says {word[:40]!r} of some rows" if word else "is empty in some rows"
    sheet.ask(draft, heading.text, f"{cause}, which leaves open whether they count", *cures)


def _one_way_by_word(sheet: Sheet, heading: Heading, cells: set[str]) -> dict[str, str]:
    """For each cell, "yes" if it makes its arc one-way. A word that we do not know stays, to be
    asked about. Empty if the column is about something else."""
    words = {word for word in cells if word.lower() not in EMPTY}
    if len(words) > MOST_WORDS:
        return {}
    header = plain(heading.wording).removeprefix("is ").removeprefix("has ")
    is_direction = "direction" in header
    yes_is_one_way = _yes_is_one_way(header, words)
    answers = {}
    for word in words:
        truth, phrase = truth_of(word), plain(word)
        is_about_ways = (
            sheet.table.name == "valves" or is_direction or re.search("way|valve|return", phrase)
        )
        if yes_is_one_way is not None and truth is not None:
            answers[word] = yes_or_no(truth == yes_is_one_way)
        elif phrase in _WAYS and is_about_ways:
            answers[word] = yes_or_no(_WAYS[phrase])
    if answers and (is_direction or yes_is_one_way is not None):
        return {word: answers.get(word, word) for word in words}
    if "yes" in answers.values() or len(answers) == len(words):  # as under Type
        return answers
    return {}


def _yes_is_one_way(header: str, words: set[str]) -> bool | None:
    """Whether a yes under this header means one-way or two-way. None if it means neither."""
    if header in _WAYS and header not in ("check", "forward", "any", "both"):
        return _WAYS[header]
    if "direction" in header and any(plain(word) in _WAYS for word in words):
        return True
    return None
