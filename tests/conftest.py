"""What all tests share."""

import pytest
import scipy.linalg  # noqa: F401 (loads the second BLAS, so that it is limited too)
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """Several test processes share the cores, and idle BLAS threads would spin on them."""
    with threadpool_limits(1, "blas"):
        yield
