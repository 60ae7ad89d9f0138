"""Where an engine writes what happens in a traced replication."""

import math
from collections import Counter, deque
from typing import Any

_ACTIVE = object()


class Log:
    """Keeps the last `most` rows."""

    def __init__(self, most: int) -> None:
        #: The engine sets this to its SimPy environment.
        self.env: Any = None
        self.rows: deque[tuple[float, str, str, str, float]] = deque(maxlen=most)
        self.count = 0
        self._numbers: Counter[str] = Counter()

    def add(self, action: str, name: str, value: float = math.nan, process: Any = _ACTIVE) -> None:
        label = self._label(self.env.active_process if process is _ACTIVE else process)
        self.rows.append((self.env.now, label, action, name, value))
        self.count += 1

    def _label(self, process: Any) -> str:
        """Processes of one name are numbered in the order in which they first act."""
        if process is None:
            return ""
        if "_label" not in vars(process):
            name = process.name.lstrip("_")
            self._numbers[name] += 1
            process._label = f"{name} {self._numbers[name]}"
        return process._label
