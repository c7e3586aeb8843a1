"""Optional dependencies, and what to say when one is missing."""

import importlib.util

from groupcast_env.errors import GroupCastError

_MODULE_OF = {
    "train": "sb3_contrib",
    "cluster": "distributed",
    "live": "aiohttp",
    "video": "av",
    "tables": "python_calamine",
}


def require_extra(extra: str, purpose: str) -> None:
    """Raise unless the package was installed with `extra`, which `purpose` needs."""
    if importlib.util.find_spec(_MODULE_OF[extra]) is None:
        raise GroupCastError(
            f"{purpose} needs the {extra!r} extra. In a clone, run: pip install '.[{extra}]'"
        )
