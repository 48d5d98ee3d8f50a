"""Trouble around a model, such as a busy server or a licence with no seat, is no fact about a point."""

import logging
import random
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from localsus_cli.errors import ModelError
from localsus_cli.models.attempts import Killed, failure, with_retries
from localsus_cli.models.contract import Reply
from localsus_cli.models.processes import Supervisor

FULL_DISK = ("No space left on device", "Disk quota exceeded")
FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 30
_DEATHS_IN_A_ROW = 3  # then the point itself is taken to need more memory than there is
_NOTICE_SECONDS = 60

_Value = TypeVar("_Value")
_last_notices: dict[str, float] = {}


class TryAgain(ModelError):
    """The same call may work later. Unless it does, the analysis stops, and can be resumed."""

    def __init__(self, cause: str, after: float = 0.0, is_hopeless: bool = False) -> None:
        super().__init__(cause)
        self.after = after  # the seconds that a server asked for
        self.is_hopeless = is_hopeless  # as with a wrong address: then only `retries` count


@dataclass(frozen=True)
class Patience:
    seconds: float = 600.0  # from the first sign of trouble
    exit_codes: tuple[int, ...] = ()
    messages: tuple[str, ...] = ()

    def screen(self, text: str, cause: str) -> None:
        """Raises if `text`, the words of a failed run, shows that the point is not at fault."""
        folded = text.casefold()
        if any(words.casefold() in folded for words in FULL_DISK):
            raise ModelError(f"{cause}\nA disk is full. Free some space, and run again to resume.")
        if any(words.casefold() in folded for words in self.messages):
            raise TryAgain(cause)

    def evaluate(self, attempt: Callable[[], Reply], retries: int, supervisor: Supervisor) -> Reply:
        """`with_retries`, past whatever ends an attempt from outside."""
        start, deaths = time.perf_counter(), 0
        while True:
            try:
                return self.wait_for(lambda: with_retries(attempt, retries), supervisor)
            except Killed as error:
                deaths += 1
                if not self.seconds or deaths >= max(_DEATHS_IN_A_ROW, retries + 1):
                    cause = f"{deaths} times in a row: {error}" if deaths > 1 else error
                    return replace(failure(cause), seconds=time.perf_counter() - start, folder=error.folder)
            _sleep(FIRST_PAUSE_SECONDS * deaths, supervisor)

    def wait_for(self, call: Callable[[], _Value], supervisor: Supervisor, retries: int = 0) -> _Value:
        """Call until there is no `TryAgain`, and at least `retries` times more however long it takes."""
        deadline, pause = None, FIRST_PAUSE_SECONDS
        while True:
            supervisor.raise_if_stopped()
            try:
                return call()
            except TryAgain as error:
                deadline = deadline or time.monotonic() + self.seconds
                left, retries = deadline - time.monotonic(), retries - 1
                if (left <= error.after or error.is_hopeless) and retries < 0:
                    raise self._given_up(error) from None
                notice(f"{str(error).splitlines()[0]} Trying again for up to {self.seconds:g} s.", "waiting")
                # Unequal pauses, so that the workers don't all come back at once.
                wanted = pause * random.SystemRandom().uniform(0.75, 1)
                _sleep(max(error.after, wanted if retries >= 0 else min(wanted, left)), supervisor)
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _given_up(self, error: TryAgain) -> ModelError:
        if error.is_hopeless:
            return error
        if not self.seconds:
            return type(error)(f"{error}\nThat says nothing about the point. Try again later.")
        length = f"It asks for a pause of {error.after:.0f} s, past" if error.after else "That outlasted"
        return type(error)(
            f"{error}\n{length} the {self.seconds:g} s of limit_state.try_again.patience. It says nothing "
            "about the point, so no failed run is recorded, and the same command resumes."
        )


def notice(message: str, topic: str) -> None:
    """To stderr, and not for every point."""
    now = time.monotonic()
    if now - _last_notices.get(topic, -_NOTICE_SECONDS) >= _NOTICE_SECONDS:
        _last_notices[topic] = now
        logging.getLogger("localsus").warning(message)


def _sleep(seconds: float, supervisor: Supervisor) -> None:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        time.sleep(min(left, 0.1))
        supervisor.raise_if_stopped()
