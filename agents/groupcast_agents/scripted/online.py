"""The loop that the paper's online policies share: measure, plan a window, follow the plan."""

from typing import NamedTuple

from groupcast_agents.scripted.budget import committed_mbit, contribution_budget, spare_mbit
from groupcast_agents.scripted.planners import (
    buffer_level,
    deal_round_robin,
    first_missing_base,
    plan_groupcast,
    predicted_level,
)
from groupcast_agents.scripted.prediction import History, note_measurements, predict_mbps
from groupcast_agents.scripted.scans import SECURED, Problem
from groupcast_env.core import (
    EPSILON,
    NONE,
    Batch,
    Episode,
    Floats,
    Ints,
    Records,
    action_of,
    compiled,
    due_s,
    episode_of,
    is_legal,
    is_missing,
    kernel,
    window_end,
)

GROUPCAST, BB, PB = range(3)
# A measurement is stale this long after its request began. Counting from its end would leave a
# link idle just after the long, failed request that says least about its present state.
_STALE_S = 4.0


class Tuning:
    """The fields of the record of a policy's parameters in one scenario: see `paper.py`."""

    planner: int
    window: int
    alpha: float
    delta: float
    predictor: int
    probe: bool
    base_first: bool


class Agenda:
    """The fields of the record of where one episode's planning stands."""

    next_plan_s: float
    first: int  # the chunks that the last plan covered
    end: int
    dealer: int  # whose turn it is in the round robin


class Memory(NamedTuple):
    """What a policy keeps between steps. Every array's first axis is the episode."""

    agendas: Records
    link_of: Ints  # chunk, layer: the plan
    history: History
    predicted_mbps: Floats  # link
    problem: Problem  # scratch space for one window


@kernel
def decide(batch: Batch, memory: Memory, tunings: Records, actions: Ints) -> None:
    """Choose each episode's action, with its scenario's tuning."""
    for index in range(len(actions)):
        episode = episode_of(batch, index)
        playback, agenda, link_of = episode.playback, memory.agendas[index], memory.link_of[index]
        tuning = tunings[playback.scenario]
        history = History(memory.history.tallies[index], memory.history.mbps[index])
        actions[index] = 0
        if playback.done:
            continue
        if playback.step == 0:
            _open(episode, agenda, link_of, history, tuning)
        note_measurements(episode, history)
        if playback.time_s >= agenda.next_plan_s - EPSILON:
            _plan(episode, memory, index, history, tuning)
        actions[index] = _follow(episode, link_of)
        if actions[index] == 0 and tuning.probe and tuning.planner == GROUPCAST:
            actions[index] = _probe(episode, agenda, link_of, history, tuning)


@compiled
def _open(
    episode: Episode, agenda: Agenda, link_of: Ints, history: History, tuning: Tuning
) -> None:
    """With nothing measured yet, link `u` gets the base layer of chunk `u`."""
    agenda.next_plan_s = tuning.alpha
    agenda.first = agenda.end = agenda.dealer = 0
    link_of[:] = NONE
    for link in range(episode.playback.link_count):
        history.tallies[link].seen = history.tallies[link].kept = 0
        if link < window_end(episode.playback):
            link_of[link, 0] = link


@compiled
def _plan(episode: Episode, memory: Memory, index: int, history: History, tuning: Tuning) -> None:
    playback, agenda = episode.playback, memory.agendas[index]
    agenda.next_plan_s = ((playback.time_s + EPSILON) // tuning.alpha + 1) * tuning.alpha
    first = playback.head
    while (
        first < playback.chunk_count
        and due_s(playback, first) < playback.time_s + tuning.delta - EPSILON
    ):
        first += 1
    if playback.stall_mode:
        first = min(first, first_missing_base(episode))
    agenda.first, agenda.end = first, min(first + tuning.window, playback.chunk_count)
    problem = _window_problem(episode, memory.problem, index, agenda, tuning)
    predicted_mbps = memory.predicted_mbps[index]
    for link in range(playback.link_count):
        predicted_mbps[link] = predict_mbps(episode, history, link, tuning.predictor, tuning.probe)
    if tuning.planner == GROUPCAST:
        plan_groupcast(episode, problem, first, predicted_mbps, tuning.probe)
    else:
        bb = tuning.planner == BB
        level = buffer_level(episode) if bb else predicted_level(episode, predicted_mbps)
        for top in range(0 if tuning.base_first else level, level + 1):
            agenda.dealer = deal_round_robin(problem, top, agenda.dealer)
    for chunk in range(first, agenda.end):
        for layer in range(playback.layer_count):
            memory.link_of[index, chunk, layer] = max(problem.link_of[chunk - first, layer], NONE)


@compiled
def _window_problem(
    episode: Episode, scratch: Problem, index: int, agenda: Agenda, tuning: Tuning
) -> Problem:
    """The agenda's chunks and each link's budget, as the planners take them."""
    playback, chunks, links = (
        episode.playback,
        agenda.end - agenda.first,
        episode.playback.link_count,
    )
    problem = Problem(
        episode.sizes_mbit[agenda.first : agenda.end],
        scratch.link_of[index][:chunks],
        scratch.room_mbit[index],
        scratch.budget_mbit[index],
        scratch.base_credit_mbit[index],
        scratch.overhead_mbit[index],
        scratch.max_layer[index][:links],
        scratch.reach_mbit[index],
    )
    for chunk in range(chunks):
        for layer in range(playback.layer_count):
            missing = is_missing(episode.pieces[agenda.first + chunk, layer])
            problem.link_of[chunk, layer] = NONE if missing else SECURED
    for number in range(links):
        link = episode.links[number]
        budget_mbit = contribution_budget(playback, link, tuning.window * playback.chunk_s)
        cap_left_mbit = link.cap_mbit - committed_mbit(link)
        exempt = playback.stall_mode and cap_left_mbit > budget_mbit
        problem.budget_mbit[number] = budget_mbit
        problem.base_credit_mbit[number] = cap_left_mbit - budget_mbit if exempt else 0.0
        problem.max_layer[number] = NONE if link.away else link.max_layer
    return problem


@compiled
def _can_take(episode: Episode, chunk: int, layer: int) -> bool:
    """In stall mode an enhancement layer must leave the cap that base layers still need."""
    guarded = layer > 0 and episode.playback.stall_mode
    return (
        is_missing(episode.pieces[chunk, layer])
        and is_legal(episode, episode.links[episode.playback.turn], chunk, layer)
        and not (guarded and episode.sizes_mbit[chunk, layer] > spare_mbit(episode))
    )


@compiled
def _follow(episode: Episode, link_of: Ints) -> int:
    """The acting link's next planned request, by chunk and then by layer; or a wait.

    It also takes over what was planned for a link that has since left.
    """
    playback, anyone_away = episode.playback, False
    for link in range(playback.link_count):
        anyone_away |= episode.links[link].away
    for chunk in range(playback.head, window_end(playback)):
        for layer in range(playback.layer_count):
            link = link_of[chunk, layer]
            abandoned = anyone_away and link != NONE and episode.links[link].away
            if (link == playback.turn or abandoned) and _can_take(episode, chunk, layer):
                return action_of(playback, chunk, layer)
    return 0


@compiled
def _probe(
    episode: Episode, agenda: Agenda, link_of: Ints, history: History, tuning: Tuning
) -> int:
    """Give an idle link whose measurements are stale an unplanned layer, to measure it anew."""
    playback = episode.playback
    link = episode.links[playback.turn]
    if playback.time_s - link.ready_s < _STALE_S - EPSILON:
        return 0
    budget_mbit = contribution_budget(playback, link, tuning.window * playback.chunk_s)
    for chunk in range(window_end(playback) - 1, playback.head - 1, -1):
        if budget_mbit + EPSILON < episode.sizes_mbit[chunk, 0]:
            continue
        left_out = agenda.first <= chunk < agenda.end
        for layer in range(0 if left_out else 1, playback.layer_count):
            if link_of[chunk, layer] == NONE and _can_take(episode, chunk, layer):
                history.tallies[playback.turn].kept = 0
                return action_of(playback, chunk, layer)
    return 0
