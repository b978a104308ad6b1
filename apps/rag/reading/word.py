"""Word's .docx."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from apps.rag.reading.sections import Block, Unreadable, table_blocks

MOST_UNPACKED_BYTES = 300 * 2**20
MOST_XML_BYTES = 50 * 2**20  # parsed, it takes many times that
_ATTACHMENTS = ("word/media/", "word/embeddings/")
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_W = "{http://schemas.openxmlformats.org/wordprocessingml/2006/main}"
_FALLBACK = "{http://schemas.openxmlformats.org/markup-compatibility/2006}Fallback"
_MARKS = {
    f"{_W}{tag}": text
    for tag, text in [("br", "\n"), ("cr", "\n"), ("p", "\n"), ("tab", " "), ("noBreakHyphen", "-")]
}


def blocks(data: bytes) -> list[Block]:
    import docx
    from lxml import etree

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_archive(archive)
        document = docx.Document(io.BytesIO(data))
        body = document.element.body
        etree.strip_elements(body, _FALLBACK, f"{_W}del", f"{_W}moveFrom")  # copies, and tracked deletions
        styles = {style.style_id: style.name or "" for style in document.styles}
        return list(_within(body, styles))
    except Unreadable:
        raise
    except Exception as error:  # zip, zlib, XML and python-docx each have their own
        raise Unreadable("This Word file is damaged, or too large. Save it again, or split it up.") from error


def _check_archive(archive: zipfile.ZipFile) -> None:
    entries = archive.infolist()
    markup = sum(entry.file_size for entry in entries if not entry.filename.startswith(_ATTACHMENTS))
    if markup > MOST_XML_BYTES or sum(entry.file_size for entry in entries) > MOST_UNPACKED_BYTES:
        raise Unreadable("This file unpacks to far more than a document does (a zip bomb?). Split it up.")
    is_packed_as_word = all(entry.compress_type in _METHODS for entry in entries)
    if not is_packed_as_word or not any(entry.filename.startswith("word/") for entry in entries):
        raise Unreadable("This is a zip archive, but not a Word file. Save it as PDF, .docx or CSV.")
    if name := archive.testzip():  # reads in small steps, so a false size is found before it fills memory
        raise zipfile.BadZipFile(name)


def _within(parent: Any, styles: dict[str, str]) -> Iterator[Block]:
    for child in parent:
        if child.tag == f"{_W}p":
            heading = re.fullmatch(r"heading ([1-9])", styles.get(child.style, ""), re.IGNORECASE)
            yield Block(_text(child), int(heading[1]) if heading else 0)
        elif child.tag == f"{_W}tbl":
            yield from table_blocks(_rows(child))
        else:  # such as a content control
            yield from _within(child, styles)


def _text(element: Any) -> str:
    return "".join(
        node.text or "" if node.tag == f"{_W}t" else _MARKS.get(node.tag, "") for node in element.iter()
    )


def _rows(table: Any) -> Iterator[list[str]]:
    above: list[str] = []
    for row in _own(table, "tr"):
        cells = [""] * min(row.grid_before, 63)
        for cell in _own(row, "tc"):
            is_merged = cell.vMerge == "continue" and len(cells) < len(above)
            cells += [above[len(cells)] if is_merged else _text(cell), *[""] * min(cell.grid_span - 1, 63)]
        yield (above := cells)


def _own(parent: Any, tag: str) -> Iterator[Any]:
    """Also those inside content controls, but not those of a nested table."""
    return (node for node in parent.iter(_W + tag) if next(node.iterancestors(parent.tag)) is parent)
