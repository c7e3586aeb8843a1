"""From what is left of each phone's data plan to its link's cap and priority set."""

import bisect
import math
from collections.abc import Iterable
from numbers import Real

from groupcast_env.errors import GroupCastError
from groupcast_env.link import Link

MBIT_PER_GB = 8000


def links_from_data_plans(
    left_gb: Iterable[float],
    *,
    share: float = 1 / 6,
    thresholds_gb: Iterable[float] = (5, math.inf),
) -> list[Link]:
    """A scenario's `links` for phones with `left_gb` of data left; `math.inf` is unlimited.

    A link's cap is `share` of what its phone has left. It fetches the base layer and one more for
    each of `thresholds_gb` that the phone reaches, or every layer if it reaches them all. The
    defaults turn the paper's camp-site group, `[inf, inf, 6, 3]`, into its three sets.
    """
    plans_gb, steps_gb = _amounts("left_gb", left_gb), _amounts("thresholds_gb", thresholds_gb)
    if not isinstance(share, Real) or not 0 < share <= 1:
        raise GroupCastError(f"share must be above 0 and at most 1, not {share!r}.")
    if steps_gb != sorted(steps_gb):
        raise GroupCastError(f"thresholds_gb must not decrease, but are {steps_gb}. Sort them.")
    reached = [bisect.bisect_right(steps_gb, plan_gb) for plan_gb in plans_gb]
    return [
        Link(
            cap_mbit=plan_gb * MBIT_PER_GB * share,
            max_layer=None if steps == len(steps_gb) else steps,
        )
        for plan_gb, steps in zip(plans_gb, reached, strict=True)
    ]


def _amounts(name: str, given: Iterable[float]) -> list[float]:
    if not isinstance(given, Iterable):
        raise GroupCastError(f"{name} must be a list of amounts in GB, not {given!r}.")
    amounts: list[object] = list(given)
    checked = []
    for index, amount in enumerate(amounts):
        if not isinstance(amount, Real) or not float(amount) >= 0:
            raise GroupCastError(
                f"{name}[{index}] is {amount!r}. Give GB from 0 up, or math.inf for unlimited."
            )
        checked.append(float(amount))
    return checked
