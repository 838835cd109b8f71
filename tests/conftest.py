"""What all tests share."""

import os
import signal

import pytest
import scipy.linalg  # noqa: F401 (loads the second BLAS, so that it is limited too)
from threadpoolctl import threadpool_limits

# In the processes that tests start, idle BLAS threads sleep at once, and Dask does not profile itself.
os.environ.update(OPENBLAS_THREAD_TIMEOUT="4", DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED="False")


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since some tests mostly wait for a time-out."""
    return (yield) + 1


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """Several test processes share the cores, and idle BLAS threads would spin on them."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_works():
    """A background job ignores SIGINT, and every process that a test starts would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
