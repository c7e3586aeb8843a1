"""What the window's chunks will play at, to one who knows which requests will be in time.

`sets` has a row for each chunk of the window. For each piece it holds the priority set of the link
that has brought it or will, or NONE.
"""

import numpy as np

from groupcast_agents.training.supply import total_mbit
from groupcast_env.core import NONE, Episode, Floats, Ints, compiled, due_s, window_end
from groupcast_env.core.candidates import seconds_left
from groupcast_env.observation import Observation

LATE = -2  # in place of a base layer's set: nothing that would make the chunk play is in time
_SPANS_S = np.array([2.5, 5.0, 8.0, 12.0])  # what the window lacks is told by these due times
_SECURED, _STRANDED, DOOMED, _BARE, _LACKS = range(5)
PROSPECTS = _LACKS + 2 * (len(_SPANS_S) + 1)


@compiled
def enter_delivered(episode: Episode, sets: Ints) -> None:
    """Start `sets` anew, from the pieces that have arrived."""
    playback = episode.playback
    for chunk in range(playback.head, window_end(playback)):
        for layer in range(playback.layer_count):
            source = episode.pieces[chunk, layer].delivered_by
            own = NONE if source == NONE else episode.links[source].priority_set
            sets[chunk - playback.head, layer] = own


@compiled
def enter_unclaimed(episode: Episode, totals: Floats, taken_mbit: Floats, sets: Ints) -> int:
    """Mark the unclaimed chunks that no link, or only a helper, can save; return the first.

    `taken_mbit` has each link's running total at the time when it will be free.
    """
    playback, first = episode.playback, window_end(episode.playback)
    for chunk in range(playback.head, window_end(playback)):
        own, size_mbit = sets[chunk - playback.head], episode.sizes_mbit[chunk, 0]
        if own[0] != NONE or _outcome(episode, episode.values, own)[0]:
            continue
        first, best, best_set, best_mbit = min(first, chunk), NONE, LATE, 0.0
        for number in range(playback.link_count):
            link = episode.links[number]
            mbit = total_mbit(totals[number], due_s(playback, chunk)) - taken_mbit[number]
            mbit = min(mbit, link.cap_mbit - link.used_mbit)
            is_better = best == NONE or (link.priority_set, -mbit) < (best_set, -best_mbit)
            if mbit >= size_mbit and is_better:
                best, best_set, best_mbit = number, link.priority_set, mbit
        own[0] = best_set or NONE
        if best != NONE:
            taken_mbit[best] += size_mbit
    return first


@compiled
def weigh_window(
    episode: Episode, worths: Floats, gamma: float, sets: Ints, features: Observation
) -> float:
    """Add to the window's features, and return what it will earn over base layers, discounted."""
    playback, rates_mbps = episode.playback, episode.rates_mbps
    left_s = seconds_left(episode, playback.head)
    weight, fading, span, earned = gamma**left_s, gamma**playback.chunk_s, 0, 0.0
    before = episode.chunks[playback.head - 1].decodable if playback.head else 0
    per_quality = 1 / (abs(worths[1:, 0].sum()) + 1e-9)
    for chunk in range(playback.head, window_end(playback)):
        own = sets[chunk - playback.head]
        played, worth, stranded = _outcome(episode, worths, own)
        bare = played == 0 and own[0] != LATE
        secured = (worth - worths[0, max(own[0], 0)]) * per_quality if played else 0.0
        while span < len(_SPANS_S) and left_s > _SPANS_S[span]:
            span += 1
        features[_SECURED] += weight * secured
        features[_STRANDED] += weight * stranded * per_quality
        features[_BARE if bare else DOOMED] += weight * (played == 0)
        features[_LACKS + 2 * span] += bare
        features[_LACKS + 2 * span + 1] += 1 - secured - stranded * per_quality
        earned += 0.0 if bare else weight * (worth - worths[0, 0])
        if played and before:
            change = abs(rates_mbps[played - 1] - rates_mbps[before - 1]) / rates_mbps[-1]
            earned -= weight * change * playback.switch_price
        left_s, weight, before = left_s + playback.chunk_s, weight * fading, played
    return earned


@compiled
def _outcome(episode: Episode, worths: Floats, sets: Ints) -> tuple[int, float, float]:
    """How many layers a chunk will play at, their worth, and that of those above a gap."""
    played, worth, stranded = 0, 0.0, 0.0
    for layer in range(episode.playback.layer_count):
        if sets[layer] < 0:
            continue
        if episode.playback.plain:
            played, worth = layer + 1, worths[: layer + 1, sets[layer]].sum()
        elif played == layer:
            played, worth = layer + 1, worth + worths[layer, sets[layer]]
        else:
            stranded += worths[layer, sets[layer]]
    return played, worth, stranded
