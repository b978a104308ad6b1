"""From a file to pieces that an embedding model can take. Both steps block."""

from apps.rag.reading.chunking import Piece, chunk, opening
from apps.rag.reading.files import read
from apps.rag.reading.sections import Section, Unreadable

__all__ = ["Piece", "Section", "Unreadable", "chunk", "opening", "read"]
