"""A model behind a UM-Bridge server. The `umbridge` package's own client has no timeout."""

import json
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np

from localsus_cli.arrays import Array, Outputs
from localsus_cli.criteria.definition import Criteria
from localsus_cli.errors import ModelError
from localsus_cli.models.attempts import (
    MAX_OUTPUTS,
    RunFailed,
    TooManyOutputs,
    by_output,
    count_of,
    failure,
    given_part,
    share_out,
    with_retries,
)
from localsus_cli.models.contract import Model, Reply
from localsus_cli.models.http import NoAnswer, Token, Unreachable, request
from localsus_cli.models.patience import Patience, notice
from localsus_cli.models.processes import Stopped, Supervisor
from localsus_cli.text import quoted

Route = Literal["Gradient", "ApplyJacobian"]

SERVER_PATIENCE = Patience(60.0)
QUIET_SECONDS = 5.0  # until the user hears that an answer is awaited

_reached: set[str] = set()  # the servers that have answered this process


def cheaper_route(support: dict[str, Any], inputs: Sequence[int], outputs: Sequence[int]) -> Route | None:
    """Of those that the server has, the one that takes fewer requests."""
    requests: dict[Route, int] = {
        "Gradient": sum(outputs) * len(inputs),
        "ApplyJacobian": sum(inputs) * len(outputs),
    }
    return min(filter(support.get, requests), key=requests.__getitem__, default=None)


def fetch_jacobian(
    post: Callable[[dict[str, Any]], Any], route: Route, inputs: Sequence[int], outputs: Sequence[int]
) -> Array:
    """`inputs` and `outputs` are the sizes of the vectors. Raises `RunFailed`."""
    jacobian = np.empty((sum(outputs), sum(inputs)))
    for output, rows in enumerate(_spans(outputs)):
        for given, columns in enumerate(_spans(inputs)):
            block = jacobian[rows, columns] if route == "Gradient" else jacobian[rows, columns].T
            for index, line in enumerate(block if block.size else ()):
                unit = [float(entry == index) for entry in range(len(block))]
                answer = post(
                    {"outWrt": output, "inWrt": given, "sens" if route == "Gradient" else "vec": unit}
                )
                is_list = isinstance(answer, list) and all(type(value) in (int, float) for value in answer)
                if not is_list or len(answer) != len(line):
                    raise RunFailed(f"/{route} returned {quoted(answer, 200)}; expected {len(line)} numbers.")
                line[:] = answer
    return jacobian


def _spans(sizes: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *accumulate(sizes)])]


def ask(url: str, route: str, body: Any, key: str, timeout: float | None, token: Token | None) -> Any:
    """`request`, remembering who answered. Where nothing has ever listened, waiting won't help."""
    try:
        answer = request(url, route, body, key, timeout, token)
    except Unreachable as error:
        error.is_hopeless = error.is_hopeless and url not in _reached
        raise
    _reached.add(url)
    return answer


def ask_about_model(
    url: str, route: str, body: Any, key: str, limit: float | None, token: Token | None
) -> Any:
    """A load balancer holds even these questions until a job has come through the cluster's queue."""
    answered, start = threading.Event(), time.monotonic()

    def say_so() -> None:
        while not answered.wait(QUIET_SECONDS):
            notice(
                f"Waiting for the UM-Bridge server at {url} to answer /{route}, for "
                f"{time.monotonic() - start:.0f} s so far. Its job may be in a queue. Ctrl-C stops.",
                "queue",
            )

    threading.Thread(target=say_so, daemon=True).start()
    try:
        return ask(url, route, body, key, limit, token)
    except NoAnswer:
        raise ModelError(
            f"The UM-Bridge server didn't answer /{route} within {limit:g} s. If its jobs queue for longer, "
            "raise limit_state.try_again.patience."
        ) from None
    finally:
        answered.set()


@dataclass(frozen=True)
class UmbridgeModel(Model):
    url: str
    name: str
    config: dict[str, Any]
    input_sizes: tuple[int, ...]
    responses: tuple[str, ...]
    g: Criteria | None = None
    timeout: float | None = None
    retries: int = 0
    given: tuple[int, ...] | None = None
    lengths: dict[str, int] = field(default_factory=dict)  # of the responses that are vectors
    by_vector: bool = False  # whether each response names a vector of the server's, whose length may vary
    token: Token | None = None
    patience: Patience = SERVER_PATIENCE
    gradient_route: Route | None = None
    vectorized = False

    @property
    def gradient(self) -> bool:
        return self.gradient_route is not None

    @property
    def returned(self) -> tuple[str, ...]:
        return self.responses

    def run(self, points: Array, scratch: Path) -> list[Reply]:
        supervisor = Supervisor(self.timeout)
        return [with_retries(partial(self._attempt, point, supervisor), self.retries) for point in points]

    def fingerprint(self) -> dict[str, str]:
        """Without the URL: a server that a scheduler starts has another host every time."""
        return {
            "model name": self.name,
            "model config": json.dumps(self.config, sort_keys=True),
            "responses": " ".join(self.responses),
            **({"lengths": json.dumps(self.lengths)} if self.lengths and not self.by_vector else {}),
        }

    def _attempt(self, point: Array, supervisor: Supervisor) -> Reply:
        values = given_part(point, self.given)
        vectors = [values[start:end].tolist() for start, end in pairwise([0, *accumulate(self.input_sizes)])]
        try:
            answer = self._post("Evaluate", {"input": vectors}, supervisor)
            outputs = self._to_outputs(answer)
        except RunFailed as error:
            return failure(error)
        if (reply := Reply(outputs)).error or not (route := self.gradient_route):
            return reply

        def post(entries: dict[str, Any]) -> Any:
            return self._post(route, {"input": vectors, **entries}, supervisor)

        try:
            jacobian = fetch_jacobian(post, route, self.input_sizes, list(map(len, answer)))
        except Stopped:
            raise
        except (RunFailed, ModelError) as error:  # if the server is gone, the next point stops the analysis
            return replace(reply, gradient_faults=[f"No gradient for {', '.join(outputs)}: {error}"])
        return replace(reply, gradients=by_output(jacobian, outputs))

    def _post(self, route: str, entries: dict[str, Any], supervisor: Supervisor) -> Any:
        body = {"name": self.name, **entries, "config": self.config}

        def post() -> Any:
            try:
                return ask(self.url, route, body, "output", self.timeout, self.token)
            except RunFailed as error:
                self.patience.screen(str(error), str(error))
                raise

        return self.patience.wait_for(post, supervisor, self.retries)

    def _to_outputs(self, vectors: Any) -> Outputs:
        is_nested = isinstance(vectors, list) and all(isinstance(vector, list) for vector in vectors)
        values: list[Any] = [value for vector in vectors for value in vector] if is_nested else [None]
        if len(values) > MAX_OUTPUTS:
            raise TooManyOutputs(len(values))
        lengths, count = self.lengths, count_of(self.responses, self.lengths)
        fits = all(type(value) in (int, float) for value in values)
        if self.by_vector and fits and (fits := len(vectors) == len(self.responses)):
            sizes = dict(zip(self.responses, map(len, vectors), strict=True))
            lengths = {name: sizes[name] for name in lengths}
            fits = all(size == lengths.get(name, 1) for name, size in sizes.items())
        if not fits or len(values) != count_of(self.responses, lengths):
            wanted = "a finite number" if count == 1 else f"{count} finite numbers"
            names = ", ".join(self.responses)
            raise RunFailed(
                f"The UM-Bridge model returned {quoted(vectors, 200)}; expected {wanted}: {names}."
            )
        return share_out(list(map(float, values)), self.responses, lengths)
