"""Parses XML into a tree, within limits. A document type is refused, so no entity or address is followed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from energy_pipeline import limits
from energy_pipeline.errors import InputError
from energy_pipeline.ingest.parsing.unpacking import UnfinishedError

OPENING = re.compile(rb"\s*<(\?xml|!doctype|!--|(\w+:)?(feed|entry|html|IntervalBlock)\b|[^>]*xmlns)", re.I)
WEB_PAGE = re.compile(rb"<(!doctype )?html", re.I)
CUT_SHORT = (
    expat.errors.XML_ERROR_NO_ELEMENTS,
    expat.errors.XML_ERROR_UNCLOSED_TOKEN,
    expat.errors.XML_ERROR_PARTIAL_CHAR,
)


@dataclass(slots=True)
class Element:
    tag: str  # in lower case, without a prefix
    line: int
    attributes: dict[str, str]
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def all(self, tag: str) -> Iterator["Element"]:
        """The outermost elements of that tag within this one."""
        for child in self.children:
            if child.tag == tag:
                yield child
            elif child.children:
                yield from child.all(tag)

    def text_of(self, tag: str) -> str:
        return next((found.text.strip() for found in self.all(tag)), "")


def is_xml(data: bytes) -> bool:
    return bool(OPENING.match(data[:2000]))


def parse_xml(name: str, data: bytes) -> Element:
    """`data` is UTF-8. The document's own element is the only child of the one that is returned."""
    if WEB_PAGE.search(data[:2000]):
        raise InputError(f"{name}: a web page, such as a portal's login, and no export. Fetch it again.")
    limits.check_limit(limits.DOCUMENT_BYTES, len(data), "bytes of XML", name)
    parser, open_elements = expat.ParserCreate("utf-8"), [Element("", 1, {})]

    def start(tag: str, attributes: dict[str, str]) -> None:
        limits.check_limit(limits.DEPTH, len(open_elements), "levels of XML", name)
        element = Element(tag.rpartition(":")[2].lower(), parser.CurrentLineNumber, attributes)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def text(piece: str) -> None:
        if len(open_elements[-1].text) < 200:
            open_elements[-1].text += piece.strip()

    def refuse_doctype(*_: object) -> None:
        raise InputError(f"{name}: XML with a DOCTYPE is not read, as that may define entities. Take it out.")

    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler = start, text
    parser.EndElementHandler, parser.StartDoctypeDeclHandler = (lambda _: open_elements.pop()), refuse_doctype
    try:
        parser.Parse(data.lstrip(), True)
    except expat.ExpatError as error:
        if (cause := expat.ErrorString(error.code)) in CUT_SHORT:
            raise UnfinishedError(name, "the XML has no end") from None
        raise InputError(f"{name}, line {error.lineno}: not valid XML ({cause}). Fetch it again.") from None
    return open_elements[0]
