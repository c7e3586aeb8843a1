"""Dealing logs out to the splits, and telling when the deal is unfair."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from groupcast_env.traces.options import Split, SplitBy

_EVERY = 4  # one in this many is for testing, and one in this many of the rest for validation
_BY_CHANCE = 2.58  # standard errors that a fair deal exceeds once in a hundred
_WORTH_SAYING = 1.2  # the ratio of the splits' means


def deal(
    names: Sequence[str], split_by: SplitBy, test: Sequence[str] | None = None
) -> dict[Split, list[str]]:
    """The names in each split, in their given order. `test` is that split, if it is prescribed."""
    tested = set(_every(names, split_by, 0) if test is None else test)
    train = [name for name in names if name not in tested]
    validation = _every(train, split_by, 8)
    held_out = set(validation)
    return {
        "train": train,
        "validation": validation,
        "test": [name for name in names if name in tested],
        "all": list(names),
        "fit": [name for name in train if name not in held_out],
    }


def imbalance(means_mbps: dict[str, float], test: Sequence[str], split_by: SplitBy) -> str | None:
    """A warning if the test split differs from the rest by more than chance, or by its names."""
    names, means = list(means_mbps), np.array(list(means_mbps.values()))
    tested = np.isin(names, test)
    if min(tested.sum(), (~tested).sum()) < 2:
        return None
    test_mbps, train_mbps = means[tested].mean(), means[~tested].mean()
    if max(test_mbps, train_mbps) <= _WORTH_SAYING * min(test_mbps, train_mbps):
        return None
    _, places, counts = np.unique(means, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[places]
    error = ranks.std() * np.sqrt((~tested).sum() / (tested.sum() * (len(names) - 1)))
    if split_by == "order" and _alternate(names, tested):
        cause = "as the logs' names alternate in step with the split"
    elif abs(ranks[tested].mean() - ranks.mean()) > _BY_CHANCE * error:
        cause = "which is more than chance explains"
    else:
        return None
    other = "hash" if split_by == "order" else "order"
    return (
        f"The test logs average {test_mbps:.3g} Mbit/s and the training logs {train_mbps:.3g}, "
        f'{cause}. Try split_by="{other}" (--split-by {other}).'
    )


def _every(names: Sequence[str], split_by: SplitBy, part: int) -> list[str]:
    if split_by == "order":
        return list(names[::_EVERY])
    places = {n: hashlib.sha256(n.encode(errors="replace")).digest()[part:][:8] for n in names}
    chosen = [name for name in names if places[name][0] < 256 // _EVERY]
    # Of a few names, none may be chosen, or all.
    return chosen if 0 < len(chosen) < len(names) else sorted(names, key=places.__getitem__)[:1]


def _alternate(names: list[str], tested: np.ndarray) -> bool:
    """Whether a word that comes and goes along the names is in all test names, but few others."""
    words = [set(enumerate(reversed(re.findall(r"[^\W\d_]+|\d+", name.lower())))) for name in names]
    counts = Counter(
        word for of, is_test in zip(words, tested, strict=True) if is_test for word in of
    )
    for word, count in counts.items():
        if count >= 0.9 * tested.sum():
            has = np.array([word in of for of in words])
            if has.mean() <= 0.6 and np.diff(has).sum() >= 1.5 * count:
                return True
    return False
