import numpy as np
import pytest


@pytest.fixture(scope="module")
def small(picture):
    return np.ascontiguousarray(picture[180:276, 40:170])


@pytest.fixture
def counts(small):
    """Camera counts that fill a hundredth of their type."""
    return (500 + 2.7 * small[..., 1] + np.random.default_rng(0).random((96, 130))).astype(
        np.uint16
    )
