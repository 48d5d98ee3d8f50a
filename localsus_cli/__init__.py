"""Failure probabilities of expensive models, in few model calls. Start with `analyse`."""

from importlib import import_module
from typing import TYPE_CHECKING

from localsus_cli import moved
from localsus_cli.errors import ConfigError, Interrupted, LocalsusError, ModelError, PendingPoints
from localsus_cli.version import __version__

if TYPE_CHECKING:
    from localsus_cli.analysis import analyse
    from localsus_cli.execution.events import Event
    from localsus_cli.reports.result import Result
    from localsus_cli.studies.curve import Curve, Solution
    from localsus_cli.studies.optimise import Optimum, optimise, optimize
    from localsus_cli.studies.solve import solve_for
    from localsus_cli.studies.sweep import sweep_over

__all__ = [
    "ConfigError",
    "Curve",
    "Event",
    "Interrupted",
    "LocalsusError",
    "ModelError",
    "Optimum",
    "PendingPoints",
    "Result",
    "Solution",
    "__version__",
    "analyse",
    "optimise",
    "optimize",
    "solve_for",
    "sweep_over",
]
_HOMES = {
    **dict.fromkeys(("Optimum", "optimise", "optimize"), "studies.optimise"),
    "Curve": "studies.curve",
    "Solution": "studies.curve",
    "solve_for": "studies.solve",
    "sweep_over": "studies.sweep",
}

moved.install()


def __getattr__(name: str) -> object:
    # On demand, since `localsus --help` and every worker import this package too.
    if name in __all__:
        return getattr(import_module(f"localsus_cli.{_HOMES.get(name, 'analysis')}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
