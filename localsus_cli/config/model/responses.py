"""What a model takes and returns, the criteria that make g of it, and the keys that all models share."""

from collections.abc import Mapping, Sequence
from typing import Any

from localsus_cli.config.fields import KeyPath, SettingError
from localsus_cli.config.model.keys import CommandSettings, ProgramSettings, UmbridgeSettings
from localsus_cli.criteria.definition import Criteria
from localsus_cli.criteria.rules import parse_rule
from localsus_cli.diagnostics import Diagnostic
from localsus_cli.expressions.expression import parse_vector_expression
from localsus_cli.expressions.grammar import name_key
from localsus_cli.models.patience import Patience
from localsus_cli.models.umbridge import SERVER_PATIENCE
from localsus_cli.text import name_hint, quoted

Written = str | Mapping[str, str]


def build_g(
    text: Written | None,
    inputs: Sequence[str],
    responses: Sequence[str],
    outputs: Sequence[str] = (),
    system: str = "any",
) -> Criteria | None:
    """Compile `g` over the inputs, responses and outputs. It may be left out if one of them is named g."""
    keys: list[tuple[str, KeyPath]] = [(name, ("responses", index)) for index, name in enumerate(responses)]
    keys += [(name, ("outputs", name)) for name in outputs]
    returned = [name for name, _ in keys]
    if text is None and returned == ["g"] and system == "any":
        return None
    if text is not None or returned != ["g"]:
        _check_names(keys, inputs)
    if text is None and "g" not in returned:
        message = f"Add 'g', an expression that is at most 0 on failure, such as g: 100 - {returned[0]}"
        raise SettingError(message, "limit_state", keys[0][1][0])
    criteria = build_criteria("g" if text is None else text, system, inputs, returned, "g")
    if not criteria.outputs:
        raise SettingError(
            f"g uses nothing that the model returns: {', '.join(returned)}.", "limit_state", "g"
        )
    return criteria


def _check_names(keys: Sequence[tuple[str, KeyPath]], inputs: Sequence[str]) -> None:
    taken = {name_key(name.partition("[")[0]) for name in inputs}
    for name, key in keys:
        if not name.isidentifier():
            raise SettingError(
                f"{quoted(name)} can't be used in g. Use letters, digits and _.", "limit_state", *key
            )
        if name_key(name) in taken:
            raise SettingError(
                f"The name {quoted(name)} is already taken. Choose another.", "limit_state", *key
            )
        taken.add(name_key(name))


def build_criteria(
    written: Written, system: str, inputs: Sequence[str], returned: Sequence[str], key: str
) -> Criteria:
    """`key` is the one under `limit_state` that holds them."""
    texts = {"g": written} if isinstance(written, str) else dict(written)
    used: set[str] = set()
    for name, text in texts.items():
        try:
            used |= parse_vector_expression(text, [*inputs, *returned], unsized=returned).used
        except ValueError as error:
            path = [key] if isinstance(written, str) else [key, name]
            raise SettingError(str(error), "limit_state", *path) from None
    rule = None
    if not isinstance(written, str):
        try:
            rule = parse_rule(system, list(texts))
        except ValueError as error:
            raise SettingError(str(error), "limit_state", "system") from None
    elif system.strip().lower() != "any":
        message = (
            f"'system' combines named criteria, but '{key}' is one expression. Name each under '{key}', as "
            "in yield: fy - stress. To ask that all entries of a vector fail, write max(...)."
        )
        raise SettingError(message, "limit_state", "system")
    read = tuple(name for name in returned if name in used)
    return Criteria(texts, tuple(inputs), read, frozenset(used), rule)


def given_columns(model_inputs: Sequence[str] | None, inputs: Sequence[str]) -> tuple[int, ...] | None:
    """The columns of `inputs` that the model is given, in the config's order. None stands for all."""
    if model_inputs is None:
        return None
    variables = [name.partition("[")[0] for name in inputs]
    known = {name_key(name) for name in variables}
    wanted = [name_key(name) for name in model_inputs]
    if not wanted:
        raise SettingError("Name at least one input, or remove the key.", "limit_state", "model_inputs")
    for index, name in enumerate(model_inputs):
        if wanted[index] not in known:
            message = f"Unknown input {quoted(name)}. {name_hint(name, dict.fromkeys(variables))}"
            raise SettingError(message, "limit_state", "model_inputs", index)
        if wanted[index] in wanted[:index]:
            raise SettingError(f"{quoted(name)} is listed twice.", "limit_state", "model_inputs", index)
    return tuple(column for column, name in enumerate(variables) if name_key(name) in wanted)


def shared_keys(
    settings: ProgramSettings, names: Sequence[str], responses: Sequence[str], outputs: Sequence[str] = ()
) -> dict[str, Any]:
    """`g`, `given` and `patience`."""
    try:
        g = build_g(settings.g, names, responses, outputs, settings.system)
    except SettingError as error:
        if error.path[1] != "g" or settings.responses or outputs:
            raise
        advice = "If g is to use what the model returns, name that in 'responses'."
        raise SettingError(f"{error}\n{advice}", *error.path) from None
    return {"g": g, "given": given_columns(settings.model_inputs, names), "patience": patience_of(settings)}


def function_keys(settings: ProgramSettings, names: Sequence[str]) -> dict[str, Any]:
    """The fields of `FunctionModel`."""
    return {
        "responses": tuple(settings.responses),
        "gradient": settings.gradient,
        **shared_keys(settings, names, settings.responses or ["g"]),
    }


def patience_of(settings: ProgramSettings) -> Patience:
    keys = settings.try_again
    if keys.exit_codes and not isinstance(settings, CommandSettings):
        message = "Only a command has exit codes. Give 'messages'."
        raise SettingError(message, "limit_state", "try_again", "exit_codes")
    usual = SERVER_PATIENCE.seconds if isinstance(settings, UmbridgeSettings) else Patience.seconds
    seconds = usual if keys.patience is None else keys.patience
    return Patience(seconds, tuple(keys.exit_codes), tuple(keys.messages))


def checked_lengths(lengths: Mapping[str, int], responses: Sequence[str]) -> dict[str, int]:
    for name in lengths:
        if name not in responses:
            message = f"{quoted(name)} is not among the responses. {name_hint(name, responses)}"
            raise SettingError(message, "limit_state", "lengths", name)
    return {name: lengths[name] for name in responses if name in lengths}


def order_warnings(settings: object, inputs: Sequence[str]) -> list[Diagnostic]:
    """`model_inputs` picks inputs, and does not sort them. Decks and people take them by name."""
    listed = settings.model_inputs if isinstance(settings, ProgramSettings) else None
    is_deck = isinstance(settings, CommandSettings) and settings.templates and settings.protocol == "stdin"
    if not listed or is_deck:
        return []
    given = list(dict.fromkeys(inputs[i].partition("[")[0] for i in given_columns(listed, inputs) or ()))
    for got, meant in zip(given, listed, strict=True):
        if name_key(got) != name_key(meant):
            text = (
                f"The model gets {got} before {meant}: the order is that of inputs, not of model_inputs. "
                f"If it expects {meant} first, move that up under inputs. Otherwise list model_inputs as "
                f"[{', '.join(given)}]."
            )
            return [Diagnostic("input-order", text, casts_doubt=True)]
    return []
