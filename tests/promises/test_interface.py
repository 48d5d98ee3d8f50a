"""A program written against any release still runs."""

import json
import subprocess
import sys

import pytest

import localsus_cli
from tests.promises import interface
from tests.support import FIXTURES, ROOT

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(FIXTURES.glob("interfaces/*.json"))}
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")

every_release = pytest.mark.parametrize("released", RELEASES.values(), ids=RELEASES)


def broken_calls(old, new):
    """Why a call that suits the parameters `old` might not suit `new`, or mean something else."""
    if old is None or new is None:
        return [] if old == new else ["a method and an attribute have changed places"]
    old, new = ([(*each.partition("=")[0].split(), each.partition("=")[2]) for each in x] for x in (old, new))
    now = {name: (place, kind, default) for place, (kind, name, default) in enumerate(new)}
    faults = []
    for place, (kind, name, default) in enumerate(old):
        if kind.startswith("VAR_"):
            faults += [] if kind in [each for each, _, _ in new] else [f"*{name} is gone"]
        elif name not in now:
            faults.append(f"{name} is gone")
        else:
            new_place, new_kind, new_default = now.pop(name)
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (
                kind in BY_POSITION and new_place != place
            ):
                faults.append(f"{name} has moved")
            if default and new_default != default:
                faults.append(f"the default of {name} was {default}")
    needed = [name for name, (_, kind, default) in now.items() if not default and not kind.startswith("VAR_")]
    return faults + [f"{name} is new and has no default" for name in needed]


def broken_promises(place, old):
    try:
        new = interface.describe(*place.split(":"))
    except (ImportError, AttributeError) as error:
        return [f"{place}: {error}"]
    faults = [f"{place}: {fault}" for fault in broken_calls(old.get("parameters"), new.get("parameters"))]
    for name, parameters in old.get("members", {}).items():
        members = new.get("members", {})
        found = broken_calls(parameters, members[name]) if name in members else ["it is gone"]
        faults += [f"{place}.{name}: {fault}" for fault in found]
    return faults


def test_every_released_module_imports():
    """In a new process, where no import has prepared the way."""
    names = sorted({name for released in RELEASES.values() for name in released["modules"]})
    assert len(names) > 300
    program = "".join(f"import {name}\n" for name in names)
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@every_release
def test_every_released_name_keeps_its_place_and_its_signature(released):
    faults = [fault for place, old in released["names"].items() for fault in broken_promises(place, old)]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("changed", "is_broken"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a=0, b=1, d=3, c=2, **more: 0, False),
        (lambda x, b=1, *, c=2: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
        (lambda a, b=2, *, c=2: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_the_check_of_signatures_tells_a_break_from_an_addition(changed, is_broken):
    old = interface.parameters(lambda a, b=1, *, c=2: 0)
    assert bool(broken_calls(old, interface.parameters(changed))) == is_broken


@every_release
def test_the_package_exports_what_it_did(released):
    exported = {place.partition(":")[2] for place in released["names"] if place.startswith("localsus_cli:")}
    assert exported - set(localsus_cli.__all__) == set()


@every_release
def test_every_released_command_and_flag_is_there(released):
    now = interface.commands()
    assert [
        (name, flag) for name, old in released["commands"].items() for flag in old if flag not in now[name]
    ] == []


@every_release
def test_every_released_config_key_and_choice_is_there(released):
    assert set(released["config_keys"]) - set(interface.config_keys()) == set()
