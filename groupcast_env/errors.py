"""The error that bad input raises, and help with wording it."""

import difflib
from collections.abc import Iterable


class GroupCastError(ValueError):
    """Input that cannot be used. The message names the cause and the cure."""


class UnknownKeywordError(GroupCastError, TypeError):
    """A keyword that is no key of a scenario. Libraries that probe for keywords catch this."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or else all of them."""
    names = list(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(names)}."
