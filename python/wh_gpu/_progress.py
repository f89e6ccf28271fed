"""A progress bar on stderr."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

_WIDTH = 24
# A bar that nobody asked for waits this long, so that quick calls stay silent.
_PATIENCE = 1.0
_BETWEEN_DRAWINGS = 0.1


class Progress:
    """Shown if `wanted`; under None, in a terminal or a notebook."""

    def __init__(self, wanted: bool | None) -> None:
        is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.is_shown = is_watched if wanted is None else wanted
        self._patience = 0.0 if wanted else _PATIENCE
        self._span = (0.0, 1.0)
        self._labels: list[str] = []
        self._start = self._due = 0.0
        self._drawn = 0

    @contextmanager
    def part(self, label: str = "", index: int = 0, count: int = 1) -> Iterator[None]:
        """One of `count` equal parts of the enclosing work. The outermost clears the bar at its end."""
        if not self._labels:
            self._start = time.monotonic()
            self._due = self._start + self._patience
        first, length = outer = self._span
        self._span = (first + length * index / count, length / count)
        self._labels.append(label)
        try:
            yield
        finally:
            self._span = outer
            self._labels.pop()
            if not self._labels:
                self._write("")

    def advance(self, fraction: float, words: str) -> None:
        now = time.monotonic()
        if not (self.is_shown and self._labels) or now < self._due:
            return
        self._due = now + _BETWEEN_DRAWINGS
        done = self._span[0] + self._span[1] * (min(fraction, 1.0) if fraction > 0 else 0.0)
        bar = ("#" * round(done * _WIDTH)).ljust(_WIDTH, "-")
        self._write(f"[{bar}] {now - self._start:.0f} s  {', '.join(filter(None, [*self._labels, words]))}")

    def note(self, text: str) -> None:
        logging.getLogger("wh_gpu").info(text)
        if self.is_shown:
            self._write("")
            print(text, file=sys.stderr)

    def _write(self, line: str) -> None:
        if line or self._drawn:
            print(f"\r{line.ljust(self._drawn)}", end="" if line else "\r", file=sys.stderr, flush=True)
        self._drawn = len(line)
