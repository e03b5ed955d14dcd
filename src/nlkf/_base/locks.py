"""A lock for the whole process."""

import os
import threading
from typing import Any


class ProcessLock:
    """A re-entrant lock that is free again in a forked child, where the thread that held it is gone."""

    def __init__(self) -> None:
        self._renew()
        os.register_at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self._lock = threading.RLock()
        self.acquire, self.release = self._lock.acquire, self._lock.release

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *exception: Any) -> None:
        self.release()
