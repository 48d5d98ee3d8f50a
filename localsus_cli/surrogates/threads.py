"""Thread limits for the numerics, set in the libraries so that a user's solver inherits nothing."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import scipy.linalg  # noqa: F401  (loads scipy's BLAS, so that the limit reaches it)
import torch
from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_limits = ExitStack()
_users = 0


@contextmanager
def single_thread() -> Iterator[None]:
    """One thread gives the same bits on any number of cores, and is fastest on matrices this small.

    The limits are global to the process, so they hold until the last concurrent repeat has left.
    """
    global _users
    with _lock:
        if _users == 0:
            _limits.callback(torch.set_num_threads, torch.get_num_threads())
            _limits.enter_context(threadpool_limits(1, user_api="blas"))
        _users += 1
        torch.set_num_threads(1)  # OpenMP keeps this per thread
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limits.close()
