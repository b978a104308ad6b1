from tests.support.retrieval import shelf  # noqa: F401
