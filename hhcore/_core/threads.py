"""The limit on BLAS's own threads."""

import functools
import threading
from typing import Any

from threadpoolctl import ThreadpoolController


class _BlasLimit:
    """Holds BLAS to one thread while any thread is inside. The limit is process-wide."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit: Any = None

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    @functools.cached_property
    def _no_limit(self) -> Any:
        return self._controller.select(user_api=[]).limit()

    def _hand_over(self) -> None:
        """Let any thread change the limit next, since the last one out need not be the first in.

        threadpoolctl 3.8 ignores all but the thread that set it, until that leaves a ``with``.
        """
        with self._no_limit:
            pass

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                self._limit = self._controller.limit(limits=1, user_api="blas")
                self._hand_over()
            self._holders += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._limit.restore_original_limits()
                self._hand_over()


# The matrices are small: more BLAS threads slow them down and change their last digits.
one_blas_thread = _BlasLimit()
