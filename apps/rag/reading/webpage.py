"""HTML, as a reader sees it."""

from collections.abc import Iterator
from typing import Any

from apps.rag.reading.sections import Block, Unreadable, table_blocks

_UNSEEN = "//script | //style | //template | //noscript | //svg | //*[@hidden]"
_INLINE = frozenset(
    [
        "a",
        "abbr",
        "b",
        "bdi",
        "cite",
        "code",
        "del",
        "em",
        "font",
        "i",
        "ins",
        "kbd",
        "label",
        "mark",
        "q",
        "s",
        "small",
        "span",
        "strong",
        "sub",
        "sup",
        "time",
        "u",
        "var",
        "wbr",
    ]
)
_LEVELS = {f"h{level}": level for level in range(1, 7)}


def blocks(text: str) -> Iterator[Block]:
    from lxml import etree, html

    parser = html.HTMLParser(encoding="utf-8", remove_comments=True, remove_pis=True)
    try:
        root = html.document_fromstring(text.encode(), parser)
    except etree.ParserError:
        return
    if any(error.level == etree.ErrorLevels.FATAL for error in parser.error_log):
        raise Unreadable("This page is too deeply nested or too large to be read whole. Save it as text.")
    for element in root.xpath(_UNSEEN):
        if element is not root:
            element.drop_tree()
    yield from _within(root)


def _within(element: Any) -> Iterator[Block]:
    if level := _LEVELS.get(element.tag):
        yield Block(_flat(element), level)
    elif element.tag == "pre":
        yield Block(element.text_content())
    elif element.tag == "table" and not element.xpath(".//table | .//h1 | .//h2"):  # those are for layout
        yield from (Block(_flat(caption)) for caption in element.iter("caption"))
        yield from table_blocks(_rows(element))
    else:
        yield from _children(element)


def _children(element: Any) -> Iterator[Block]:
    run = [element.text or ""]
    for child in element:
        if child.tag in _INLINE and all(inner.tag in _INLINE for inner in child.iter()):
            run.append(child.text_content())
        else:
            yield Block(" ".join("".join(run).split()))
            yield from _within(child)
            run = []
        run.append(child.tail or "")
    yield Block(" ".join("".join(run).split()))


def _flat(element: Any) -> str:
    return " ".join(block.text for block in _children(element))


def _rows(table: Any) -> Iterator[list[str]]:
    carried: dict[int, tuple[str, int]] = {}  # column: a tall cell's text, and the row that it ends before
    for number, row in enumerate(table.iter("tr")):
        cells: list[str] = []
        for cell in row.iter("td", "th"):
            while carried.get(len(cells), ("", 0))[1] > number:
                cells.append(carried[len(cells)][0])
            carried[len(cells)] = text, _ = _flat(cell), number + _span(cell, "rowspan")
            cells += [text, *[""] * (_span(cell, "colspan") - 1)]
        yield cells


def _span(cell: Any, name: str) -> int:
    value = cell.get(name, "")[:2]
    return int(value) if value.isdecimal() else 1
