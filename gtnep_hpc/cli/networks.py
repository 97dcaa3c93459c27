"""The commands on network files: info, convert and fetch."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gtnep_hpc.cli.flags import AS_JSON, PATH, STRESS, with_flags
from gtnep_hpc.cli.printing import emit, say
from gtnep_hpc.errors import InputError, Mistakes, Place, ScenarioNeededError
from gtnep_hpc.files import PANDAPIPES_ENDING, refuse_existing, write_file
from gtnep_hpc.options import READING
from gtnep_hpc.report.terminal import aligned, bulleted

if TYPE_CHECKING:
    from gtnep_hpc.formats.instance import Instance, Loader, Source


_BY_SCENARIO = ("supplies", "demands", "supply_kg_s", "demand_kg_s")
_SCENARIOS_SHOWN = 20


@click.command()
@click.argument("instance")
@STRESS
@with_flags(*READING)
@AS_JSON
@click.option(
    "--draft-columns",
    type=PATH,
    metavar="FILE.toml",
    help="Write a columns file with every question about these tables, and the lines to choose.",
)
def info(
    instance: str, stress: float, options: dict[str, Any], as_json: bool, draft_columns: Path | None
) -> None:
    """Show what INSTANCE holds, how its columns are read, and what is assumed."""
    from gtnep_hpc.formats.instance import Loader, source_of
    from gtnep_hpc.report.export import json_text

    source = source_of(instance, **options)
    if draft_columns:
        from gtnep_hpc.formats.columns_draft import write_draft

        write_draft(Path(source.location), source.options, draft_columns)
        say(
            f"Wrote {draft_columns}. Choose among its lines, and give it as --columns.", err=as_json
        )
        if not as_json:
            return
    loader = Loader()
    try:
        facts = _facts(loader.load(source, stress))
    except ScenarioNeededError:
        facts = _facts_of_all(loader, source, stress)
    if as_json:
        emit(json_text(facts))
    else:
        say(*_info_lines(facts))


def _facts(instance: Instance) -> dict[str, Any]:
    from gtnep_hpc.network.phrases import summary

    columns = []
    for _, of_table in groupby(instance.columns, attrgetter("place.file", "place.sheet", "table")):
        for column in sorted(of_table, key=attrgetter("position")):
            columns.append(
                {
                    "file": str(column.place.file),
                    "sheet": column.place.sheet,
                    "table": column.table,
                    "header": column.place.column,
                    "read_as": column.meaning,
                }
            )
    return {
        "instance": instance.name,
        "load_factor": instance.load_factor,
        "hydrogen": instance.hydrogen,
        **summary(instance.network),
        "columns": columns,
    }


def _facts_of_all(loader: Loader, source: Source, stress: float) -> dict[str, Any]:
    """The facts that the scenarios have in common, and the loads of each."""
    from gtnep_hpc.network.phrases import load_summary

    instances, mistakes = {}, Mistakes()
    for each in loader.scenarios(source):
        try:
            instances[each.scenario_name] = loader.load(each, stress)
        except InputError as error:
            mistakes.add(error)
    mistakes.raise_any()
    facts = _facts(next(iter(instances.values())))
    facts["instance"] = source.name
    for kind in ("assumptions", "warnings"):
        said = {name: getattr(instance.network, kind) for name, instance in instances.items()}
        common = set.intersection(*map(set, said.values()))
        own = [f"{name}: {x}" for name, lines in said.items() for x in lines if x not in common]
        facts[kind] = [x for x in facts[kind] if x in common] + own[:_SCENARIOS_SHOWN]
        if len(own) > _SCENARIOS_SHOWN:
            facts[kind].append(f"And {len(own) - _SCENARIOS_SHOWN} more.")
    loads = [{"scenario": name} | load_summary(x.network) for name, x in instances.items()]
    return {k: x for k, x in facts.items() if k not in _BY_SCENARIO} | {"scenarios": loads}


def _fact_text(value: str | float | list[float | None] | None) -> str:
    """A range is a list of its ends, and None is no limit."""
    if isinstance(value, list):
        return " to ".join(map(_fact_text, dict.fromkeys(value)))
    if value is None:
        return "unlimited"
    return value if isinstance(value, str) else f"{value:.8g}"


def _info_lines(facts: dict[str, Any]) -> Iterator[str]:
    if facts["warnings"]:
        yield from (line for line in bulleted("Warnings", facts["warnings"]) if line)
        yield ""
    lists = ("assumptions", "warnings", "columns", "scenarios")
    single = [(key, _fact_text(fact)) for key, fact in facts.items() if fact and key not in lists]
    yield from aligned(single, left=2)
    if scenarios := facts.get("scenarios"):
        rows = [list(map(_fact_text, row.values())) for row in scenarios[:_SCENARIOS_SHOWN]]
        yield from ("", *aligned([list(scenarios[0]), *rows]))
        if len(scenarios) > len(rows):
            yield f"and {len(scenarios) - len(rows)} more, which --json lists"
    for (file, sheet, table), columns in groupby(
        facts["columns"], itemgetter("file", "sheet", "table")
    ):
        rows = [[f"  {column['header']}", column["read_as"]] for column in columns]
        if any(header.strip() != meaning.partition(" ")[0] for header, meaning in rows):
            yield from ("", f"{sheet or Path(file).name}, read as {table}", *aligned(rows, left=2))
    yield from bulleted("Assumptions", facts["assumptions"])


@click.command()
@click.argument("source", metavar="INSTANCE")
@click.argument("target", type=PATH)
@STRESS
@with_flags(*READING)
def convert(source: str, target: Path, stress: float, options: dict[str, Any]) -> None:
    """Write INSTANCE as a folder of CSV tables, a workbook (TARGET.xlsx), matgas (TARGET.m) or a
    network of pandapipes (TARGET.pandapipes.json)."""
    from gtnep_hpc.formats.instance import Loader, source_of
    from gtnep_hpc.formats.matgas_writer import matgas_losses, matgas_text
    from gtnep_hpc.tables.writer import write_folder, write_workbook

    instance = Loader().load(source_of(source, **options), stress)
    refuse_existing(target)
    losses: list[str] = []
    if target.suffix.lower() == ".m":
        write_file(target, matgas_text(instance.network))
        losses += matgas_losses(instance.network)
    elif target.name.lower().endswith(PANDAPIPES_ENDING):
        from gtnep_hpc.formats.pandapipes_writer import pandapipes_text  # loads scipy

        text, losses = pandapipes_text(instance.network)
        write_file(target, text)
    elif target.suffix.lower() == ".json":
        cause = f"the only JSON that is written is that of pandapipes: X{PANDAPIPES_ENDING}"
        raise Place(target).error(cause)
    elif target.suffix.lower() == ".xlsx":
        write_workbook(instance.network, target)
    else:
        write_folder(instance.network, target)
    say(
        f"Wrote {target}",
        *bulleted("What this format cannot hold", losses),
        *bulleted("Warnings", instance.network.warnings),
        *bulleted("Assumptions", instance.network.assumptions),
    )


@click.command()
@click.option(
    "--from", "origin", metavar="URL_OR_FOLDER", help="A mirror, or a folder that holds the files."
)
def fetch(origin: str | None) -> None:
    """Download E, F, G and their 2016 editions into GTNEP_DATA, or into your cache folder."""
    from gtnep_hpc.formats.named import TERMS, data_folder, fetch_editions

    say(*TERMS.splitlines(), "")
    for line in fetch_editions(origin, data_folder()):
        say(line)
