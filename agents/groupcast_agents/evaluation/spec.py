"""How a policy is written on the command line: `LABEL=NAME[KEY=VALUE,...]`."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from groupcast_env.errors import GroupCastError

_WITH_PARAMS = re.compile(r"(.*)\[([^\[\]]*(?:\[[^\[\]]*\][^\[\]]*)*)\]", re.DOTALL)
_WORDS = {"True": True, "False": False, "None": None}
_EXAMPLE = "Write it like groupcast, groupcast[alpha=1,probe=false] or fast=groupcast[alpha=1]."


@dataclass(frozen=True)
class PolicySpec:
    """What `make_policy` takes, and the label to show. The label defaults to the rest, as text."""

    name: str
    params: Mapping[str, Any] = field(default_factory=dict)
    label: str = ""

    def __post_init__(self) -> None:
        if not self.label:
            object.__setattr__(self, "label", self.text)

    @property
    def text(self) -> str:
        """The name and parameters, as `parse_policy` reads them."""
        pairs = [f"{key}={_written(value)}" for key, value in self.params.items()]
        return f"{self.name}[{','.join(pairs)}]" if pairs else self.name


def parse_policy(text: str) -> PolicySpec:
    """Read `groupcast`, `groupcast[alpha=1,probe=false]` or `fast=groupcast[alpha=1]`.

    A value is JSON where it can be, and otherwise text. A path that exists is never split.
    """
    head, params = text.strip(), {}
    if not _ends_in_path(head) and (match := _WITH_PARAMS.fullmatch(head)):
        head, params = match[1], _parse_params(match[2], text)
    label, name = _split_label(head)
    if not name or (not os.path.lexists(name) and re.search(r"[\[\]]", name)):
        raise GroupCastError(f"Cannot read the policy {text!r}. {_EXAMPLE}")
    if not _ends_in_path(head) and "[" in label and label.count("[") > label.count("]"):
        raise GroupCastError(f"The policy {text!r} lacks a closing ']'. {_EXAMPLE}")
    return PolicySpec(name, params, label)


def require_distinct_labels(specs: Sequence[PolicySpec]) -> None:
    """Raise if two policies would be shown under one label."""
    labels = [spec.label for spec in specs]
    for label in labels:
        if labels.count(label) > 1:
            raise GroupCastError(
                f"Two policies are called {label!r}. Drop one, or label it: LABEL=POLICY."
            )


def split_list(text: str) -> list[str]:
    """The items of a list with commas. Those inside brackets or double quotes do not count."""
    items, depth = [""], 0
    for token in re.findall(r'"[^"]*"|.', text, re.DOTALL):
        depth = max(depth + (token == "[") - (token == "]"), 0)
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items if item.strip()]


def _ends_in_path(text: str) -> bool:
    return os.path.lexists(_split_label(text)[1])


def _split_label(text: str) -> tuple[str, str]:
    """Labels and paths may both hold `=`: the longest path that exists wins, else the last `=`."""
    starts = [0, *(match.end() for match in re.finditer("=", text))]
    start = next((at for at in starts if os.path.lexists(text[at:])), starts[-1])
    return text[: max(start - 1, 0)].strip(), text[start:].strip()


def _parse_params(inside: str, text: str) -> dict[str, Any]:
    params: dict[str, Any] = {}
    for pair in split_list(inside):
        key, _, value = (part.strip() for part in pair.partition("="))
        if not key.isidentifier() or not value:
            raise GroupCastError(f"In the policy {text!r}, {pair!r} is not KEY=VALUE. {_EXAMPLE}")
        if key in params:
            raise GroupCastError(f"The policy {text!r} gives {key} twice. Keep one.")
        if key in ("name", "env"):
            raise GroupCastError(f"In the policy {text!r}, {key!r} cannot be a parameter.")
        params[key] = _read(value)
    return params


def _read(value: str) -> Any:
    try:
        return json.loads(re.sub(r"^(-?)\.(?=\d+$)", r"\g<1>0.", value))
    except ValueError:
        return _WORDS.get(value, value)


def _written(value: Any) -> str:
    if isinstance(value, str) and re.fullmatch(r"[\w./-]+", value) and _read(value) == value:
        return value
    return json.dumps(value, separators=(",", ":"), default=str)
