"""Linear algebra on one thread, so that results do not depend on the machine's thread count."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_lock = threading.Lock()
_users = 0
_limit: Any = None


@functools.cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 - SciPy has its own BLAS, which must be loaded before it can be pinned
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def single_thread() -> Iterator[None]:
    """
    Keep linear algebra on one thread inside a `with` block, so that it rounds the same way whatever the thread count.

    The limit is process-wide, so the first thread to enter sets it and the last to leave lifts it.
    """
    global _users, _limit
    with _lock:
        if not _users:
            _limit = _controller().limit(limits=1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.restore_original_limits()
