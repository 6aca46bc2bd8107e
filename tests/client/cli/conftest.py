import functools

import pytest


@pytest.fixture
def iqa(command):
    return functools.partial(command, "iqa-client")
