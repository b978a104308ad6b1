import pytest

from tests.standin import Answer


@pytest.fixture
def chat(api, packs, provider):
    provider.default = Answer("Hello there.")

    def post(message="Hi", headers=None, key=None, **fields):
        return api.using(key or api.key).post("chat", {"message": message, **fields}, headers=headers)

    return post
