"""Finding a corpus, and recording that its content has changed."""

from dataclasses import dataclass

from django.db.models import F

from apps.core import db, jobs, snapshot
from apps.core.errors import Code, GatewayError
from apps.core.models import Job
from apps.core.text import did_you_mean, shorten, storable
from apps.rag.models import Corpus


@dataclass(frozen=True, slots=True)
class Known:
    id: int
    version: int


def _load() -> dict[tuple[int, str], Known]:
    rows = Corpus.objects.values_list("tenant_id", "key", "id", "version")
    return {(tenant_id, key): Known(pk, version) for tenant_id, key, pk, version in rows}


_known = snapshot.Section("corpora", _load, watch=[Corpus])


def look_up(tenant_id: int, key: str) -> Known:
    """From the snapshot, so with no query."""
    if known := _known.value.get((tenant_id, key)):
        return known
    raise _missing(key, [name for owner, name in _known.value if owner == tenant_id])


def get(tenant_id: int, key: str) -> Corpus:
    own = Corpus.objects.filter(tenant_id=tenant_id)
    if corpus := own.filter(key=storable(key)).first():
        return corpus
    raise _missing(key, list(own.values_list("key", flat=True)))


def _missing(key: str, keys: list[str]) -> GatewayError:
    detail = f"There is no corpus '{shorten(storable(key), 100)}'.{did_you_mean(key, keys)}"
    return GatewayError(Code.not_found, detail)


def locked(corpus_id: int) -> Corpus:
    """A corpus's writers take turns, until the transaction ends."""
    db.lock(f"corpus:{corpus_id}")
    if corpus := Corpus.objects.filter(pk=corpus_id).first():
        return corpus
    raise GatewayError(Code.not_found, "The corpus has been deleted.")


def changed(corpus_id: int, added_chunks: int = 0, **state: object) -> None:
    Corpus.objects.filter(pk=corpus_id).update(
        version=F("version") + 1, chunk_count=F("chunk_count") + added_chunks, **state
    )
    _known.changed()


def enqueue_once(name: str, corpus_id: int) -> None:
    if not Job.objects.filter(name=name, failed=False, payload={"corpus_id": corpus_id}).exists():
        jobs.enqueue(name, corpus_id=corpus_id)
