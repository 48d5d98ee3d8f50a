"""Which runs a method gets at which wait. Under `asynchronous` the clock decides, or else the journal."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Haste:
    """When to stop waiting, with `share` of the runs in: once a worker has been free for `patience` runs."""

    share: float
    patience: float  # in median run times


# With fewer, a round would teach too little to choose the next. The patience lets even runs end together.
OVERTAKING = Haste(share=0.5, patience=0.2)
LINGERING = Haste(share=0.0, patience=30.0)


class Arrivals:
    """Runs are known by their keys. Waits are counted, and a run belongs to the first that ends after it."""

    def __init__(self) -> None:
        self.waits = 0
        self.lock = threading.Lock()  # held while a run is journalled, so that no wait ends in between
        self._held: dict[bytes, int | None] = {}  # the wait to which each belongs; None while it is under way

    def __contains__(self, key: bytes) -> bool:
        """Whether it has been asked for, and is not yet the method's."""
        return key in self._held

    def expect(self, keys: Iterable[bytes], waits: Iterable[int | None]) -> None:
        self._held.update(zip(keys, waits, strict=False))

    def missing(self, keys: Iterable[bytes]) -> int:
        return sum(self._held.get(key, 0) is None for key in keys)

    @property
    def latest_wait(self) -> int:
        return max(filter(None, self._held.values()), default=0)

    def end_wait(self, needed: Iterable[bytes] = ()) -> None:
        """`needed` have all come in, though perhaps after this wait when the journal was written."""
        with self.lock:
            for key in needed:
                self._held.pop(key, None)
            self._held = {key: wait for key, wait in self._held.items() if wait is None or wait > self.waits}
            self.waits += 1
