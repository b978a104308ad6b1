"""Text, Markdown and CSV."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from apps.rag.reading.sections import Block, Unreadable, table_blocks

csv.field_size_limit(2**31 - 1)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROLS = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_FRONT_MATTER = re.compile(r"---\n([\w-]+:.*?)\n---(?:\n|\Z)", re.DOTALL)
_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)


def decode(data: bytes) -> str:
    try:
        text = _decoded(data).rstrip("\x00\x1a").replace("\ufeff", "")
    except UnicodeDecodeError:
        text = None
    if text is None or len(_CONTROLS.findall(text)) > 2 + len(text) // 100:
        raise Unreadable("This file is damaged, or is not text, Markdown, HTML, CSV, PDF or Word (.docx).")
    return re.sub(r"\r+\n|\r", "\n", text.replace("\0", ""))


def _decoded(data: bytes) -> str:
    if marked := next((name for mark, name in _MARKS.items() if data.startswith(mark)), None):
        return data.decode(marked)
    if data.rstrip(b"\0").count(0) > 2 + len(data) // 20:
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    text = data.decode(errors="surrogateescape")
    strays = len(text) - len(data.decode(errors="ignore"))
    if len(text) - len(text.encode("ascii", "ignore")) < 5 * strays:
        return data.decode(_older_encoding(data))
    # UTF-8, perhaps with a few bytes pasted in from Windows.
    return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)


def _older_encoding(data: bytes) -> str:
    if declared := re.search(rb"<meta[^>]{1,200}charset=[\"']?([\w-]+)", data[:2000], re.IGNORECASE):
        with suppress(LookupError, UnicodeError):
            name = codecs.lookup(declared[1].decode()).name
            if name != "iso8859-1":  # browsers read that as Windows-1252
                data.decode(name)
                return name
    from charset_normalizer import from_bytes

    matches = from_bytes(data)
    # A few accents fit many code pages equally well, and the Western one is by far the commonest.
    best, is_sparse = matches.best(), not re.search(rb"[\x80-\xff]{3}", data)
    if best is None:
        return "cp1252"
    western = next((match for match in matches if "cp1252" in match.could_be_from_charset), None)
    is_plausible = is_sparse and western and (len(data) < 500 or western.chaos <= best.chaos)
    return "cp1252" if is_plausible else best.encoding


def markdown_blocks(text: str) -> Iterator[Block]:
    from markdown_it import MarkdownIt

    if front := _FRONT_MATTER.match(text):  # its closing rule would make it a heading
        yield Block(front[1])
        text = text[front.end() :]
    lines, tokens = text.split("\n"), MarkdownIt("commonmark").enable("table").disable("inline").parse(text)
    done = 0
    rows: list[list[str]] = []
    for index, token in enumerate(tokens):
        if token.level == 0 and token.map and token.type in ("heading_open", "table_open"):
            yield Block("\n".join(lines[done : token.map[0]]))
            done, rows = token.map[1], []
            if token.type == "heading_open":
                yield Block(tokens[index + 1].content, int(token.tag[1]))
        elif token.type == "tr_open":
            rows.append([])
        elif token.type in ("th_open", "td_open"):
            rows[-1].append(tokens[index + 1].content)
        elif token.level == 0 and token.type == "table_close":
            yield from table_blocks(rows)
    yield Block("\n".join(lines[done:]))


def is_table(text: str) -> bool:
    """For a file whose name does not say. Prose has commas too, but a space follows them."""
    delimiter = _delimiter(text)
    widths = [len(row) for row in _first_rows(text, delimiter)]
    is_regular = len(widths) > 2 and len(set(widths)) == 1 and widths[0] > 1
    first_line = text.partition("\n")[0]
    return bool(_SEPARATOR.match(text)) or (
        is_regular and delimiter != "|" and f"{delimiter} " not in first_line
    )


def csv_blocks(text: str) -> Iterator[Block]:
    declared = _SEPARATOR.match(text)
    delimiter, text = (declared[1], text[declared.end() :]) if declared else (_delimiter(text), text)
    rows: list[list[str]] = []
    try:
        for row in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True):
            rows.append(row)
    except (csv.Error, ValueError):
        detail = f"Row {len(rows) + 1}: a quotation mark is not closed, or text follows it."
        raise Unreadable(f"{detail} Inside a quoted cell, write each one twice.") from None
    return table_blocks(rows)


def _delimiter(text: str) -> str:
    def regularity(delimiter: str) -> int:
        widths = Counter(len(row) for row in _first_rows(text, delimiter) if len(row) > 1)
        return max(widths.values(), default=0)

    return max("\t;,|", key=regularity)


def _first_rows(text: str, delimiter: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(text[:200_000]), delimiter=delimiter, skipinitialspace=True)
    return list(islice(filter(any, reader), 30))
