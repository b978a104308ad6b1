"""PDF, page by page."""

import re
import threading
from contextlib import closing

from apps.rag.reading.sections import Section, Unreadable

_PDFIUM = threading.Lock()  # it is not thread-safe, even for separate documents


def sections(data: bytes) -> list[Section]:
    import pypdfium2 as pdfium

    found = []
    try:
        with _PDFIUM, closing(pdfium.PdfDocument(data)) as document:
            for index in range(len(document)):
                with closing(document[index]) as page, closing(page.get_textpage()) as text:
                    # PDFium marks a hyphen that only broke a word at the end of a line.
                    lines = re.sub("[\x02\ufffe]", "", text.get_text_bounded()).splitlines()
                    found.append(Section("\n".join(lines), index + 1))
    except pdfium.PdfiumError as error:
        if error.err_code in (pdfium.raw.FPDF_ERR_PASSWORD, pdfium.raw.FPDF_ERR_SECURITY):
            raise Unreadable("This PDF is encrypted. Save a copy with no password.") from None
        raise Unreadable("This PDF is damaged. Export or download it again.") from None
    if not any(section.text.strip() for section in found):
        raise Unreadable("This PDF has no text: it seems to be scanned. Run it through OCR first.")
    return found
