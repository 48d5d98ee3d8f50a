"""Keeps the results of dear computations in a file, so that a resume retraces its way without them.

A result is found by all that it depends on. So a file that is lost, torn or stale costs only time.
"""

import base64
import contextlib
import hashlib
import json
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.version import __version__

_current: ContextVar[tuple[Path, dict[bytes, bytes]] | None] = ContextVar("memo", default=None)


@contextlib.contextmanager
def remembering(path: Path) -> Iterator[None]:
    """For the calling thread. The file is removed if the block runs to its end."""
    lines = {}
    with contextlib.suppress(OSError), path.open("rb") as file:
        lines = {line.partition(b" ")[0]: line for line in file}
    token = _current.set((path, lines))
    try:
        yield
    finally:
        _current.reset(token)
    with contextlib.suppress(OSError):
        path.unlink(missing_ok=True)


def remembered(key: Iterable[object], compute: Callable[[], list[Array]]) -> list[Array]:
    """What `compute` gives, which `key` must decide. Its parts are arrays, or told apart by their `repr`."""
    if (memo := _current.get()) is None:
        return compute()
    path, lines = memo
    digest = hashlib.sha256(__version__.encode())
    for part in key:
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    name = digest.hexdigest()[:32].encode()
    with contextlib.suppress(KeyError, ValueError):
        _, checksum, text = lines[name].split()
        if int(checksum) == zlib.crc32(text):
            return [
                np.frombuffer(base64.b64decode(data), "<f8").reshape(shape).astype(float)
                for shape, data in json.loads(text)
            ]
    arrays = compute()
    parts = [(each.shape, base64.b64encode(each.astype("<f8").tobytes()).decode()) for each in arrays]
    text = json.dumps(parts, separators=(",", ":")).encode()
    with contextlib.suppress(OSError), path.open("ab") as file:
        # The newline comes first, to end a line that a kill has torn.
        file.write(b"\n%s %d %s" % (name, zlib.crc32(text), text))
    return arrays
