"""XML metadata. A document type is refused, so no entity is ever expanded or fetched."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import TreeBuilder  # it builds, and does not parse  # nosec B405
from xml.parsers import expat

from ..limits import MAX_SIDECAR_BYTES
from ..notices import InputError
from .envi import to_number
from .text import read_bytes

#: Real metadata has a few thousand elements, and each costs some 200 bytes of memory.
MOST_ELEMENTS = 500_000


def read_xml(path: Path) -> Any:
    """Return the root element. Tags are in lower case, and have no namespace."""
    return parse_xml(read_bytes(path, MAX_SIDECAR_BYTES), path)


def parse_xml(data: bytes, path: Path) -> Any:
    """Return the root element of XML bytes, as `read_xml` does. `path` is for messages."""
    builder, parser = TreeBuilder(), expat.ParserCreate()

    def plain(tag: str) -> str:
        return tag.rpartition(":")[2].lower()

    def refuse(name: str, system: Any, public: Any, has_declarations: bool) -> None:
        # A QGIS style names a type, but declares nothing, and expat fetches nothing by itself.
        if has_declarations or name != "qgis":
            raise ValueError("it declares a document type, which product metadata never does")

    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = lambda tag, attributes: builder.start(plain(tag), attributes)
    parser.EndElementHandler = lambda tag: builder.end(plain(tag))
    parser.CharacterDataHandler = builder.data
    try:
        if data.count(b"<") > 2 * MOST_ELEMENTS:
            raise ValueError("it has far more elements than any product's")
        parser.Parse(data, True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(
            f"{path} is not valid XML ({error}). Download or save it again.", code="file-unreadable"
        ) from None
    return builder.close()


def number_in(element: Any, *tags: str) -> float:
    """Return the number in the first of these tags that is found below an element, or NaN."""
    texts = (element.findtext(f".//{tag}") for tag in tags)
    return to_number(next(filter(None, texts), None))
