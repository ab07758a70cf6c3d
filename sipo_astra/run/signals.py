"""Turn signals into requests that the solve honours between blocks of iterations."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType


@dataclass
class Requests:
    stop: bool = False  # SIGINT, SIGTERM or Windows's SIGBREAK: save, then end
    save: bool = False  # SIGUSR1: save, and go on


@contextmanager
def catching_signals() -> Iterator[Requests]:
    requests = Requests()

    def handle(number: int, _: FrameType | None) -> None:
        if number == getattr(signal, "SIGUSR1", None):
            requests.save = True
        elif requests.stop and number == signal.SIGINT:  # a second Ctrl-C does not wait
            raise KeyboardInterrupt
        else:
            requests.stop = True

    names = (
        ("SIGINT", "SIGTERM", "SIGBREAK", "SIGUSR1")
        if threading.current_thread() is threading.main_thread()
        else ()
    )
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    earlier = [signal.signal(number, handle) for number in numbers]
    try:
        yield requests
    finally:
        for number, handler in zip(numbers, earlier, strict=True):
            signal.signal(number, handler or signal.SIG_DFL)
