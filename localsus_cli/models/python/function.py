"""A Python function as a model: what one in a file and one given to the Python API share, and the latter."""

import dis
import functools
import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from localsus_cli.arrays import Array
from localsus_cli.criteria.definition import Criteria
from localsus_cli.errors import ConfigError
from localsus_cli.models.attempts import Killed, RunFailed, failure, given_part, together_or_alone
from localsus_cli.models.contract import Model, Reply
from localsus_cli.models.patience import Patience
from localsus_cli.models.processes import Supervisor
from localsus_cli.models.python.calling import check_signature
from localsus_cli.models.python.opened import OpenedFiles, call_watched

Call = Callable[[Array], list[Reply]]  # on the given columns; raises `RunFailed`


@dataclass(frozen=True, kw_only=True)
class FunctionModel(Model):
    responses: tuple[str, ...] = ()  # none if it returns g alone
    g: Criteria | None = None
    given: tuple[int, ...] | None = None
    gradient: bool = False
    patience: Patience = field(default_factory=Patience)

    @property
    def returned(self) -> tuple[str, ...]:
        return self.responses or ("g",)

    def _response_parts(self) -> dict[str, str]:
        return {"responses": " ".join(self.responses)} if self.responses else {}

    def _run(
        self, call: Call, points: Array, vectorized: bool, retries: int, supervisor: Supervisor
    ) -> list[Reply]:
        def alone(point: Array) -> Reply:
            return self.patience.evaluate(partial(self._attempt, call, point), retries, supervisor)

        if not vectorized:
            return list(map(alone, points))
        # A square array wouldn't show whether its rows are the points or the responses.
        batches = [points[:1], points[1:]] if len(points) == len(self.responses) > 1 else [points]
        together = partial(self._given_to, call)
        return [reply for batch in batches for reply in together_or_alone(together, alone, batch)]

    def _given_to(self, call: Call, points: Array) -> list[Reply]:
        return call(given_part(points, self.given))

    def _attempt(self, call: Call, point: Array) -> Reply:
        try:
            return self._given_to(call, point[None])[0]
        except Killed:
            raise
        except RunFailed as error:
            # Not the quoted lines of code, which may hold a message that wasn't raised.
            self.patience.screen(str(error).partition("\n  /")[0], str(error))
            return failure(error)


@dataclass(frozen=True)
class CallableModel(FunctionModel):
    function: Callable[[Array], Any]
    vectorized: bool

    def __post_init__(self) -> None:
        try:
            check_signature(self.function, "g")
        except RunFailed as error:
            raise ConfigError(str(error)) from None

    def run(self, points: Array, scratch: Path) -> list[Reply]:
        call = functools.partial(
            call_watched,
            OpenedFiles(is_own_process=False),
            self.function,
            vectorized=self.vectorized,
            responses=self.responses,
            gradient=self.gradient,
        )
        return self._run(call, points, self.vectorized, 0, Supervisor(None))

    def fingerprint(self) -> dict[str, str]:
        digest = hashlib.sha256(_describe(self.function).encode()).hexdigest()
        return {"function": digest, **self._response_parts()}


def location(function: Callable[[Array], Any]) -> str:
    """As `file:name`, for the report."""
    file = function.__code__.co_filename if inspect.isfunction(function) else "<object>"
    return f"{file}:{getattr(function, '__name__', type(function).__name__).strip('<>')}"


def _describe(value: object, depth: int = 4) -> str:
    """A function's code and the numbers, arrays and functions that it reads, as far as they can be seen."""
    if isinstance(value, int | float | str | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray):
        return repr(value.tolist())
    if not depth:
        return ""
    parts: list[object] = [type(value).__qualname__]
    if isinstance(value, functools.partial):
        parts += [value.func, value.args, value.keywords]
    elif inspect.isfunction(value):
        parts += [value.__code__, value.__defaults__, value.__kwdefaults__, _variables_read(value)]
    elif inspect.iscode(value):
        parts += [value.co_code.hex(), *value.co_names, *value.co_consts]
    elif inspect.ismethod(value):
        parts += [value.__func__, getattr(value.__self__, "__dict__", None)]
    elif isinstance(value, dict):
        parts += [part for item in sorted(value.items(), key=lambda item: str(item[0])) for part in item]
    elif isinstance(value, tuple):
        parts += value
    elif callable(value) and inspect.ismethod(value.__call__):
        parts += [value.__call__]
    return f"({' '.join(_describe(part, depth - 1) for part in parts)})"


def _variables_read(function: Callable[..., Any]) -> dict[str, Any]:
    """Not those that it assigns to, such as a count of its calls."""
    outer = inspect.getclosurevars(function)
    stores = ("STORE_GLOBAL", "STORE_DEREF")
    assigned = {step.argval for step in dis.get_instructions(function) if step.opname in stores}
    return {
        name: value for name, value in {**outer.globals, **outer.nonlocals}.items() if name not in assigned
    }
