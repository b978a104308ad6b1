import pytest

from tests.support.operator import operator_key


@pytest.fixture
def operator(api):
    return api.using(operator_key())
