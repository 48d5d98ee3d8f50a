"""One request to a UM-Bridge server, and whose fault it is if that fails: the point's, or not."""

import contextlib
import email.utils
import http.client
import json
import os
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from dataclasses import dataclass
from email.message import Message
from typing import Any

from localsus_cli.errors import ConfigError, ModelError
from localsus_cli.models.attempts import RunFailed
from localsus_cli.models.patience import TryAgain
from localsus_cli.text import quoted

_MAX_REPLY_BYTES = 64 << 20
# The reference server writes Python's spelling of these, which is not JSON.
_NOT_FINITE = re.compile(r"(?<=[\[ ,])(?:-?(?:nan|inf)|None)(?=[\], ])")
_BUSY = (408, 409, 423, 425, 429)
# The model's exception, or its own refusal of the point. Other codes speak of the server or a gateway.
_MODEL_FAILED, _MODEL_REFUSED = 500, (400, 422)
_ANOTHER_MODEL = re.compile(r"ModelNotFound|UnsupportedFeature|not found on server|not implemented by model")
_OTHER_SIZES = re.compile(r"Input parameter .* length|Number of input|Input size mismatch")
# The load balancer's words when it can't start a job, or gets no answer from the server in one.
_LOST_JOB = re.compile(
    r"(POST|GET) \w+ failed with error type|Failed to run command|Job script not found|Unable to open file"
    r"|filesystem error|Response body: '.*(Bad Gateway|Service Unavailable|Gateway Time-?out)"
)
_NOT_ALLOWED = (401, 403, 407)


class Unreachable(TryAgain):
    """The server is down, busy or gone in mid-call, so this is no failed evaluation."""


class OtherSizes(ModelError):
    """The config doesn't fit the server's model, whatever the server said of its sizes."""

    exit_code = ConfigError.exit_code


class NoAnswer(RunFailed):
    """Within the time allowed."""


@dataclass(frozen=True)
class Token:
    """Only its place is held, so no report, journal or message to a worker can have the secret."""

    variable: str
    header: str = "Authorization"

    def secret(self) -> str:
        secret = os.environ.get(self.variable, "").strip()
        if not re.fullmatch("[ -~]+", secret):
            # A name in lower case may be the token itself, pasted by mistake.
            name = self.variable if self.variable.isupper() else "that 'token_variable' names"
            fault = "holds more than one line of ASCII" if secret else "is not set"
            raise ModelError(f"The environment variable {name} {fault}. Export the server's token in it.")
        return secret

    def header_value(self) -> str:
        is_bare = self.header.lower() == "authorization" and " " not in self.secret()
        return f"Bearer {self.secret()}" if is_bare else self.secret()


def request(
    url: str,
    route: str,
    body: dict[str, Any] | None,
    key: str,
    timeout: float | None,
    token: Token | None = None,
) -> Any:
    """The entry `key` of the reply. Raises `RunFailed` if the model failed, and else a `ModelError`."""
    data = None if body is None else json.dumps(body).encode()
    call = urllib.request.Request(f"{url}/{route}", data, {"Content-Type": "application/json"})
    if token:
        call.add_unredirected_header(token.header, token.header_value())
    try:
        status, headers, text = _exchange(call, timeout)
    except urllib.error.URLError as error:
        cause = f"Can't reach the UM-Bridge server at {url}: {error.reason}. Is it running?"
        raise Unreachable(cause, is_hopeless=True) from None
    except (OSError, http.client.HTTPException) as error:
        if timeout and isinstance(error, TimeoutError) and error.errno is None:
            cause = f"The UM-Bridge server didn't answer within the timeout of {timeout:g} s."
            raise NoAnswer(cause) from None
        raise Unreachable(f"The UM-Bridge server broke off its answer ({type(error).__name__}).") from None
    if status == http.HTTPStatus.OK:
        with contextlib.suppress(ValueError, LookupError, TypeError):
            return json.loads(_NOT_FINITE.sub("NaN", text) if key == "output" else text)[key]
    # The C++ server gives an exception's text in a header, with no body.
    thrown = headers.get("EXCEPTION_WHAT", "").encode("latin-1", "replace").decode(errors="replace")
    text = thrown.replace("\\n", " ").strip() or text
    if token:  # a gateway may quote what it refused
        text = text.replace(token.secret().split()[-1], "***")
    raise _fault(route, status, headers.get("Retry-After"), text, bool(thrown))


def _exchange(call: urllib.request.Request, timeout: float | None) -> tuple[int, Message, str]:
    host = urllib.parse.urlsplit(call.full_url).hostname or ""
    is_local = re.fullmatch(r"localhost|::1|127\.[0-9.]+", host)
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if is_local else None))
    try:
        response = opener.open(call, timeout=timeout)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        data = response.read(_MAX_REPLY_BYTES)
        if len(data) == _MAX_REPLY_BYTES:
            raise ModelError(f"The UM-Bridge server's answer is over the limit of {len(data) >> 20} MB.")
        if response.length:
            raise http.client.IncompleteRead(b"")
        return response.status, response.headers, data.decode(errors="replace")


def _fault(route: str, status: int, retry_after: str | None, text: str, was_thrown: bool) -> Exception:
    try:
        message, is_protocol = quoted(json.loads(text)["error"]["message"], 500), True
    except (ValueError, LookupError, TypeError):
        message, is_protocol = quoted(" ".join(text.split()), 500 if was_thrown else 200), was_thrown
    if status == http.HTTPStatus.OK and not is_protocol:
        if re.fullmatch(r'\s*\{\s*"output".*\}\s*', text, re.DOTALL):
            return RunFailed(f"The UM-Bridge model returned {message}, which is not a list of numbers.")
        return Unreachable(
            f"The answer to /{route} is not that of a UM-Bridge server: {message}.", is_hopeless=True
        )
    cause = f"The UM-Bridge server answered /{route} with HTTP {status}: {message}."
    if status in _BUSY or status > _MODEL_FAILED + 1 or (retry_after and status not in _NOT_ALLOWED):
        return Unreachable(cause, _seconds(retry_after or ""))
    is_refusal = is_protocol and status in (*_MODEL_REFUSED, http.HTTPStatus.OK)
    is_the_servers = is_refusal or was_thrown
    if is_the_servers and _OTHER_SIZES.search(text):
        return OtherSizes(f"{cause} Give the model the inputs that it takes, in 'inputs' or 'model_inputs'.")
    if status == _MODEL_FAILED and _LOST_JOB.search(text):
        return Unreachable(f"{cause} It has lost the model's job, or can't start one.")
    if (status == _MODEL_FAILED or is_refusal) and not (is_the_servers and _ANOTHER_MODEL.search(text)):
        return RunFailed(cause if is_protocol else f"{cause} The server's log may give the cause.")
    if status in _NOT_ALLOWED:
        return ModelError(f"{cause} It needs a valid token, in the variable that 'token_variable' names.")
    return ModelError(f"{cause} Check the URL, and that the server still has this model.")


def _seconds(retry_after: str) -> float:
    """The header holds seconds or a date."""
    if re.fullmatch(r"[0-9]{1,9}(\.[0-9]*)?", retry_after.strip()):
        return float(retry_after)
    try:
        return max(0.0, email.utils.parsedate_to_datetime(retry_after).timestamp() - time.time())
    except (ValueError, OverflowError):
        return 0.0
