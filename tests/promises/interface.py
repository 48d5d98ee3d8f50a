"""What a release promises to programs: its modules, names, signatures, commands, flags and config keys.

Run with a release's own checkout, it prints the list that `test_interface.py` holds later ones to:

    PYTHONPATH=CHECKOUT python -P tests/promises/interface.py > tests/fixtures/interfaces/VERSION.json
"""

import ast
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pydantic
import typer

import localsus_cli

ROOT = Path(localsus_cli.__file__).parent.parent
# The docs name these in running text, without a link to their module.
MENTIONED = {
    "LimitState": "methods.contract",
    "Estimate": "methods.contract",
    "ModelResponse": "methods.standard",
    "run_levels": "methods.standard",
    "Method": "config.settings",
    "Model": "models.contract",
    "apply_g": "models.attempts",
    "build_signature": "config.build",
}


def modules():
    paths = [path.relative_to(ROOT).with_suffix("") for path in (ROOT / "localsus_cli").rglob("*.py")]
    # Starters are files to copy, and importing `__main__` runs the program.
    kept = [path for path in paths if "starters" not in path.parts and path.name != "__main__"]
    return sorted(".".join(path.parts).removesuffix(".__init__") for path in kept)


def public_names():
    """Each module and name that an `__all__` lists or the docs mention."""
    exported = [(name, each) for name in modules() for each in vars(import_module(name)).get("__all__", [])]
    docs = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    links = re.findall(r"\[`(\w+)`\]\(\.\./(localsus_cli/[\w/]+)\.py\)", docs)
    linked = [(path.replace("/", "."), name) for name, path in links]
    mentioned = [
        (f"localsus_cli.{module}", name) for name, module in MENTIONED.items() if f"`{name}`" in docs
    ]
    return sorted({*exported, *linked, *mentioned})


def parameters(function):
    """Each as `KIND name` or `KIND name=default`. None if it has no signature."""
    if inspect.isclass(function) and issubclass(function, pydantic.BaseModel):
        return ["VAR_KEYWORD data"]  # its own signature changes at its first use; the fields are its members
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        f"{each.kind.name} {each.name}"
        + ("" if each.default is each.empty else "=" + re.sub(r" at 0x\w+", "", repr(each.default)))
        for each in found
    ]


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("localsus_cli")


def members(cls):
    """The parameters of each public method, and None for each public attribute."""
    names = set()
    for base in filter(is_ours, cls.__mro__):
        names |= {*vars(base), *vars(base).get("__annotations__", {})}
        nodes = ast.walk(ast.parse(inspect.getsource(base)))
        stores = [
            node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        ]
        names |= {node.attr for node in stores if ast.unparse(node.value) == "self"}
    public = {
        name: getattr(cls, name, None) for name in sorted(names) if name[0] != "_" or name == "__call__"
    }
    return {name: parameters(each) if inspect.isroutine(each) else None for name, each in public.items()}


def describe(module, name):
    thing = getattr(import_module(module), name)
    if not (is_ours(thing) and (inspect.isclass(thing) or inspect.isroutine(inspect.unwrap(thing)))):
        return {}
    return {"parameters": parameters(thing)} | ({"members": members(thing)} if inspect.isclass(thing) else {})


def commands():
    """For each command its flags, with `=` if they take a value, and its arguments by position."""
    from localsus_cli.cli.app import app

    group, found = typer.main.get_command(app), {}
    for name, command in {"": group, **group.commands}.items():
        options = [each for each in command.params if each.param_type_name == "option"]
        flags = [flag + "=" * (not each.is_flag) for each in options for flag in each.opts]
        found[name] = flags + [f"argument {index}" for index in range(len(command.params) - len(options))]
    return found


def config_keys():
    """Each dotted key of the schema, and each choice as `key=choice`."""
    schema = json.loads((ROOT / "configs" / "localsus.schema.json").read_text(encoding="utf-8"))

    def walk(node, path, passed):
        if not isinstance(node, dict):
            return
        if (name := node.get("$ref", "").rpartition("/")[2]) and name not in passed:
            yield from walk(schema["$defs"][name], path, {*passed, name})
        yield from (f"{path}={choice}" for choice in node.get("enum", []))
        for each in [
            *node.get("anyOf", []),
            *node.get("oneOf", []),
            *node.get("allOf", []),
            node.get("items"),
        ]:
            yield from walk(each, path, passed)
        for each in [node.get("additionalProperties"), *node.get("patternProperties", {}).values()]:
            yield from walk(each, f"{path}.*", passed)
        for key, each in node.get("properties", {}).items():
            yield f"{path}.{key}"
            yield from walk(each, f"{path}.{key}", passed)

    return sorted({key.removeprefix(".") for key in walk(schema, "", set())})


if __name__ == "__main__":
    names = {f"{module}:{name}": describe(module, name) for module, name in public_names()}
    promised = {"modules": modules(), "names": names, "commands": commands(), "config_keys": config_keys()}
    print(json.dumps(promised, indent=1))
