"""What commands print, and their exit statuses."""

import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

from interface_gfbe.report.tables.table import Tables, printable

BAD_INPUT, NO_SOLUTION = 2, 3
# Seconds between reports of progress: on a terminal, and in a log.
TERMINAL_INTERVAL, LOG_INTERVAL = 0.2, 10.0


def tell(text: str) -> None:
    # With standard error closed, print would fall back on standard output and spoil the JSON.
    if sys.stderr is not None:
        print(printable(text), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    print(end="", flush=True)
    for warning in warnings:
        tell(f"Warning: {warning}")


def show(subject: Any, as_json: bool, tables: Callable[..., Tables], **options: Any) -> None:
    """A result on standard output, and its warnings on standard error."""
    print(subject.to_json() if as_json else tables(subject, warnings=False, **options).as_text())
    warn(subject.warnings)


class Progress:
    """On standard error: one line that is rewritten on a terminal, and a line now and then in a log."""

    def __init__(self, unit: str = "") -> None:
        self._unit, self._terminal, self._open = unit, sys.stderr.isatty(), False
        self._start: tuple[float, int] | None = None
        self._shown = -LOG_INTERVAL

    def say(self, text: str, last: bool = False) -> None:
        if last or time.monotonic() - self._shown >= (TERMINAL_INTERVAL if self._terminal else LOG_INTERVAL):
            self._shown, self._open = time.monotonic(), self._terminal
            print(f"\r{text:<70}" if self._terminal else text + "\n", end="", file=sys.stderr, flush=True)

    def __call__(self, done: int, total: int) -> None:
        now, text = time.monotonic(), f"{done} of {total} {self._unit}"
        if self._start is None:
            self._start = now, done
            text += ", resuming an earlier run" * (done > 1)
        elif self._start[1] < done < total:
            left = round((now - self._start[0]) * (total - done) / (done - self._start[1]))
            text += f", about {left // 60} min {left % 60} s left"
        self.say(text, done == total)

    def close(self) -> None:
        if self._open:
            print(file=sys.stderr)
        self._open = False

    def warn(self, text: str) -> None:
        self.close()
        warn([text])
