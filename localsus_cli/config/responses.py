"""The names of what a model returns, and the expression that makes g of them."""

from collections.abc import Sequence

from localsus_cli.config.fields import KeyPath, SettingError
from localsus_cli.models.expression import Expression, name_key, parse_expression
from localsus_cli.text import quoted


def build_g(
    text: str | None, inputs: Sequence[str], responses: Sequence[str], outputs: Sequence[str] = ()
) -> Expression | None:
    """Compile `g` over the inputs, responses and outputs. It may be left out if one of them is named g."""
    keys: list[tuple[str, KeyPath]] = [(name, ("responses", index)) for index, name in enumerate(responses)]
    keys += [(name, ("outputs", name)) for name in outputs]
    returned = [name for name, _ in keys]
    if text is None and returned == ["g"]:
        return None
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
    if text is None and "g" not in returned:
        message = f"Add 'g', an expression that is at most 0 on failure, such as g: 100 - {returned[0]}"
        raise SettingError(message, "limit_state", keys[0][1][0])
    try:
        expression = parse_expression("g" if text is None else text, [*inputs, *returned])
    except ValueError as error:
        raise SettingError(str(error), "limit_state", "g") from None
    if expression.used.isdisjoint(returned):
        raise SettingError(
            f"g uses nothing that the model returns: {', '.join(returned)}.", "limit_state", "g"
        )
    return expression
