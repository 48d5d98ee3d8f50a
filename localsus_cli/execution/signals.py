"""Ctrl-C, a scheduler's SIGTERM and a closed terminal, as an exception that lets everything clean up."""

import contextlib
import signal
import threading
from collections.abc import Iterator

from localsus_cli.errors import Interrupted


class _Signalled(BaseException):
    """Not an `Exception`, so that a model or a library on the stack does not swallow it."""


def ending_signals() -> list[signal.Signals]:
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([] if under_nohup else [signal.SIGHUP])]


@contextlib.contextmanager
def interruptible(stop: threading.Event, advice: str) -> Iterator[None]:
    """The first signal sets `stop` and raises `Interrupted`. Later ones leave the cleaning up alone."""
    received: list[signal.Signals] = []

    def handle(number: int, frame: object) -> None:
        received.append(signal.Signals(number))
        if not stop.is_set():
            stop.set()
            raise _Signalled

    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handle) for number in ending_signals() if in_main_thread}
    try:
        yield
    except BaseException:
        if not received:
            raise
        raise Interrupted(f"Interrupted by {received[0].name}. {advice}", received[0]) from None
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
