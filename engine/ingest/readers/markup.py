"""An XML parser that expands no entities."""

from typing import NoReturn
from xml.parsers import expat


def xml_parser() -> expat.XMLParserType:
    """Names reach the handlers as `namespace}name`, whatever their prefix."""
    parser = expat.ParserCreate(namespace_separator="}")
    parser.buffer_text = True
    parser.EntityDeclHandler = _refuse_entity
    return parser


def _refuse_entity(name: str, *_: object) -> NoReturn:
    raise expat.ExpatError(f"it declares the entity '{name}', and entities are not expanded")


def local(name: str) -> str:
    return name.rpartition("}")[2]
