"""XML as a small tree with line numbers. Document types, and so all entities, are refused."""

from __future__ import annotations

from dataclasses import dataclass, field
from xml.parsers import expat

from gtnep_hpc.errors import Place
from gtnep_hpc.formats.text import decoded
from gtnep_hpc.limits import XML_DEPTH


@dataclass(slots=True)
class Tag:
    name: str  # without its namespace
    attributes: dict[str, str]
    place: Place
    children: list[Tag] = field(default_factory=list)

    def all(self, name: str) -> list[Tag]:
        return [child for child in self.children if child.name == name]

    def find(self, name: str) -> Tag | None:
        return next((child for child in self.children if child.name == name), None)

    def child(self, name: str) -> Tag:
        found = self.find(name)
        if found is None:
            raise self.place.error(f"<{self.name}> lacks <{name}>")
        return found

    def attribute(self, name: str) -> str:
        if name not in self.attributes:
            raise self.place.error(f"<{self.name}> lacks the attribute {name}")
        return self.attributes[name].strip()


def parse_xml(content: bytes, file: str) -> Tag:
    parser = expat.ParserCreate()
    stack = [Tag("", {}, Place(file))]

    def start(name: str, attributes: dict[str, str]) -> None:
        tag = Tag(name.rpartition(":")[2], attributes, Place(file, parser.CurrentLineNumber))
        if len(stack) > XML_DEPTH:
            raise tag.place.error(f"tags are nested deeper than the limit of {XML_DEPTH}")
        stack[-1].children.append(tag)
        stack.append(tag)

    def refuse(*_: object) -> None:
        raise Place(file, parser.CurrentLineNumber).error(
            "has a DOCTYPE; entities and external references are not read"
        )

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: stack.pop()
    parser.StartDoctypeDeclHandler = refuse
    try:
        # Given text, the parser ignores the declared encoding, which editors do not keep true.
        parser.Parse(decoded(content, Place(file)), True)
    except (expat.ExpatError, LookupError, ValueError) as error:
        cause = str(error).partition(": line")[0]
        raise Place(file, parser.CurrentLineNumber).error(f"is not valid XML: {cause}") from None
    return stack[0].children[0]
