"""JSON as tools write it, within limits, and its numbers with errors that name their line."""

import itertools
import json
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from groupcast_env.errors import GroupCastError

MAX_DEPTH = 32
MAX_VALUES = 3_000_000

_START = re.compile(
    r"\s*+(?:(?://|#|```|(?i:warning):)[^\n]*+\s*+)*+"
    r"(?=\{|\[\s*+(?:[\[\]{]|\d(?!\d*+\] )))"
)
_STRING = re.compile(r'"(?:[^"\\]++|\\.?)*+(?:"|\Z)', re.DOTALL)
_SPACE = re.compile(r"\s*+")


def json_start(text: str) -> str:
    """The bracket that `text` opens with if it starts as JSON does, or else nothing."""
    start = _START.match(text)
    return text[start.end()] if start else ""


def parse_json(text: str) -> list[Any]:
    """The documents in `text`, which may follow one another. All numbers are floats."""
    if text.count(",") + text.count("[") + text.count("{") > MAX_VALUES or (
        text.count('"') > 4 * MAX_VALUES
    ):
        raise GroupCastError(f"it has over {MAX_VALUES:,} JSON values or levels. Split it.")
    bare = np.frombuffer(_STRING.sub("", text).encode("ascii", "ignore"), np.uint8)
    opens = (bare == ord("[")) | (bare == ord("{"))
    brackets = opens[opens | (bare == ord("]")) | (bare == ord("}"))]
    if np.cumsum(np.where(brackets, 1, -1), dtype=np.int32).max(initial=0) > MAX_DEPTH:
        raise GroupCastError(f"its JSON is nested over {MAX_DEPTH} deep. Is it the right file?")
    text, decoder = text.rstrip().removesuffix("```").rstrip(), json.JSONDecoder(parse_int=float)
    documents: list[Any] = []
    at = start.end() if (start := _START.match(text)) else 0
    try:
        while not documents or text[at : at + 1] in ("{", "["):
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
            at = space.end() if (space := _SPACE.match(text, at)) else at
        if at < len(text):
            raise json.JSONDecodeError("Extra data", text, at)
    except json.JSONDecodeError as error:
        problem = f"line {error.lineno} is not valid JSON: {error.msg}"
        raise GroupCastError(f"{problem}. Correct it.") from None
    return documents


def locator(text: str, marker: str, noun: str) -> Callable[[int], str]:
    """A function that says where the numbered entry is, each being marked by `marker`."""

    def where(index: int) -> str:
        found = next(itertools.islice(re.finditer(marker, text), index, None), None)
        line = text.count("\n", 0, found.start()) + 1 if found else None
        return f"line {line} ({noun} {index + 1})" if line else f"{noun} {index + 1}"

    return where


def field(entries: list[Any], key: str, where: Callable[[int], str]) -> NDArray[np.float64]:
    """Each entry's `key`, which must be a number from 0 up."""
    values = np.empty(len(entries))
    for index, entry in enumerate(entries):
        fields = entry if isinstance(entry, dict) else {}
        if key not in fields:
            fields = {name.lower(): value for name, value in fields.items()}
        if key not in fields:
            raise GroupCastError(f"{where(index)} has no {key}. Add it, or convert the log to CSV.")
        try:
            values[index] = math.nan if isinstance(fields[key], bool) else float(fields[key])
        except (TypeError, ValueError):
            values[index] = math.nan
        if not 0 <= values[index] < math.inf:
            raise GroupCastError(
                f"{where(index)}: {key} is {fields[key]!r:.40}, not a number from 0 up. Correct it."
            )
    return values


def dig(data: Any, *keys: str) -> Any:
    """The value under a path of keys, or None."""
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data
