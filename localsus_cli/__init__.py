"""Failure probabilities of expensive models, in few model calls. Start with `analyse`."""

from importlib import import_module
from typing import TYPE_CHECKING

from localsus_cli.errors import ConfigError, Interrupted, LocalsusError, ModelError, PendingPoints
from localsus_cli.version import __version__

if TYPE_CHECKING:
    from localsus_cli.analysis import Event, analyse
    from localsus_cli.reports.result import Result

__all__ = [
    "ConfigError",
    "Event",
    "Interrupted",
    "LocalsusError",
    "ModelError",
    "PendingPoints",
    "Result",
    "__version__",
    "analyse",
]


def __getattr__(name: str) -> object:
    # On demand, since `localsus --help` and every worker import this package too.
    if name in __all__:
        return getattr(import_module("localsus_cli.analysis"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
