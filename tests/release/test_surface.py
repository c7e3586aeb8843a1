"""A program written against a release keeps working: its names, parameters and flags stay."""

import json
import pkgutil
from pathlib import Path

import pytest

from tests.release.surface import commands, describe, public_names

RELEASES = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("public-*.json")]
NAMES = [pair for release in RELEASES for pair in release["names"].items()]
COMMANDS = [pair for release in RELEASES for pair in release["commands"].items()]
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(released, today):
    """How a call that the released parameters allowed could fail today."""
    if released is None:
        return []
    was = {name: (kind, required) for name, kind, required in released}
    now = {name: (kind, required) for name, kind, required in today}
    found = [f"{name} is gone" for name in was if name not in now]
    for name, (kind, required) in now.items():
        if required and not kind.startswith("VAR_") and not was.get(name, (kind, False))[1]:
            found.append(f"{name} is now required")
    placed = [[name for name in one if one[name][0] in BY_PLACE] for one in (was, now)]
    return found + (["the order has changed"] if placed[1][: len(placed[0])] != placed[0] else [])


def test_a_lost_moved_or_newly_required_parameter_is_a_break():
    a, b = ["a", BY_PLACE[1], True], ["b", BY_PLACE[1], False]
    assert breaks([a], [a, b]) == []
    assert breaks([a, b], [b, a]) == ["the order has changed"]
    assert breaks([b], [["b", BY_PLACE[1], True]]) == ["b is now required"]
    assert "b is gone" in breaks([a, b], [a])


@pytest.mark.parametrize(("name", "released"), NAMES, ids=[name for name, _ in NAMES])
def test_a_released_name_takes_what_it_took(name, released):
    today = describe(pkgutil.resolve_name(name))
    assert breaks(released["parameters"], today["parameters"]) == []
    for member, taken in released["members"].items():
        assert member in today["members"]
        assert breaks(taken, today["members"][member]) == [], member


@pytest.mark.parametrize(("command", "flags"), COMMANDS, ids=[name for name, _ in COMMANDS])
def test_a_released_command_keeps_its_flags(command, flags):
    assert set(flags) <= set(commands()[command])


def test_the_api_reference_lists_every_released_name():
    assert {name for name, _ in NAMES} <= set(public_names())
