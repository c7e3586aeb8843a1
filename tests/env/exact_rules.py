"""The documented rules once more, slowly and in exact fractions, to check the compiled ones by."""

import math
from dataclasses import dataclass
from fractions import Fraction


def exact(number):
    """The decimal that a float stands for."""
    return Fraction(number).limit_denominator(10_000)


@dataclass
class Flight:
    chunk: int
    layer: int
    ready_s: Fraction
    left_mbit: Fraction


class ExactEpisode:
    """`turns()` yields (time, link, mask) and is sent each action."""

    def __init__(self, scenario, bandwidth):
        self.scenario, self.video = scenario, scenario.video
        self.traces = [[exact(mbps) for mbps in trace] for trace in bandwidth]
        self.sizes = [[exact(size) for size in row] for row in self.video.sizes_mbit()]
        top = self.video.layers - 1
        self.tops = [top if link.max_layer is None else link.max_layer for link in scenario.links]
        self.patience_s = exact(scenario.max_stall_s or self.video.chunks * self.video.chunk_s)
        self.now_s = self.stall_s = Fraction(0)
        self.used_mbit = [Fraction(0)] * len(self.tops)
        self.flights, self.delivered_by, self.played = {}, {}, []
        self.asleep, self.stalled, self.left = set(), False, False
        self.plain = self.video.coding == "plain"
        self.startup_s = exact(scenario.startup_s)
        self.opening = scenario.first_chunk_level is not None
        if self.opening:
            self.act(0, 1 + scenario.first_chunk_level)

    def turns(self):
        while len(self.played) < self.video.chunks:
            for link in range(len(self.tops)):
                idle = link not in self.flights and link not in self.asleep
                if idle and not self.opening and not self.is_away(link):
                    mask = [True] + [self.legal(link, *request) for request in self.requests()]
                    action = (yield self.now_s, link, mask) if any(mask[1:]) else 0
                    self.act(link, action if mask[action] else 0)
            self.move_to(self.next_instant_s())
            self.settle_arrivals()
            self.settle_absences()
            self.settle_opening() if self.opening else self.settle_due_time()

    def spells(self, link):
        return [(exact(start), exact(end)) for start, end in self.scenario.links[link].away]

    def is_away(self, link):
        return any(start <= self.now_s < end for start, end in self.spells(link))

    def requests(self):
        window = range(len(self.played), len(self.played) + self.scenario.lookahead)
        return [(chunk, layer) for chunk in window for layer in range(self.video.layers)]

    def carriers(self, chunk, layer):
        return [
            link for link, one in self.flights.items() if (one.chunk, one.layer) == (chunk, layer)
        ]

    def legal(self, link, chunk, layer):
        cap_mbit = self.scenario.links[link].cap_mbit
        return (
            chunk < self.video.chunks
            and layer <= self.tops[link]
            and (self.is_open_level if self.plain else self.is_open_layer)(chunk, layer)
            and (
                cap_mbit is None
                or self.used_mbit[link] + self.sizes[chunk][layer] <= exact(cap_mbit)
            )
        )

    def is_open_layer(self, chunk, layer):
        spare = self.scenario.rescue and layer == 0
        return (chunk, layer) not in self.delivered_by and len(self.carriers(chunk, layer)) <= spare

    def is_open_level(self, chunk, level):
        delivered = [one for at, one in self.delivered_by if at == chunk]
        flying = [one.layer for one in self.flights.values() if one.chunk == chunk]
        if self.scenario.rescue and level == 0 and not delivered and len(flying) == 1:
            return True
        return not any(one >= level or not self.scenario.upgrades for one in delivered + flying)

    def act(self, link, action):
        if action == 0:
            self.asleep.add(link)
        else:
            chunk, layer = self.requests()[action - 1]
            ready_s = self.now_s + exact(self.scenario.links[link].latency_s)
            self.flights[link] = Flight(chunk, layer, ready_s, self.sizes[chunk][layer])

    def mbps(self, link):
        links = self.scenario.links
        sharers = [
            other
            for other, flight in self.flights.items()
            if links[link].cell
            and links[other].cell == links[link].cell
            and flight.ready_s <= self.now_s
        ]
        own = self.traces[link][math.floor(self.now_s) % len(self.traces[link])]
        return own / max(len(sharers), 1)

    def due_s(self):
        played_s = len(self.played) * exact(self.video.chunk_s)
        return (self.patience_s if self.opening else self.startup_s) + played_s + self.stall_s

    def next_instant_s(self):
        instants = [
            math.floor(self.now_s) + 1,
            self.now_s + self.patience_s - self.stall_s if self.stalled else self.due_s(),
        ]
        moves = [at for link in range(len(self.tops)) for pair in self.spells(link) for at in pair]
        later = moves + [flight.ready_s for flight in self.flights.values()]
        instants += [at for at in later if at > self.now_s]
        for link, flight in self.flights.items():
            if self.mbps(link):
                start_s = max(self.now_s, flight.ready_s)
                instants.append(start_s + flight.left_mbit / self.mbps(link))
        return min(instants)

    def move_to(self, time_s):
        for link, flight in self.flights.items():
            mbit = self.mbps(link) * max(time_s - max(self.now_s, flight.ready_s), 0)
            flight.left_mbit -= mbit
            self.used_mbit[link] += mbit
        if self.stalled:
            self.stall_s += time_s - self.now_s
        self.now_s = time_s
        if time_s == math.floor(time_s):
            self.asleep.clear()

    def settle_arrivals(self):
        for link in sorted(self.flights, key=lambda link: (-self.tops[link], link)):
            flight = self.flights.get(link)
            if flight and flight.left_mbit == 0:
                self.delivered_by[flight.chunk, flight.layer] = link
                for layer in range(0 if self.plain else flight.layer, flight.layer + 1):
                    for carrier in self.carriers(flight.chunk, layer):
                        del self.flights[carrier]

    def settle_absences(self):
        for link in range(len(self.tops)):
            if self.is_away(link):
                self.flights.pop(link, None)
                self.asleep.discard(link)

    def settle_opening(self):
        if self.now_s == self.patience_s:
            self.left, self.played = True, [[]] * self.video.chunks
        elif links := self.decodable(0):
            self.opening, self.startup_s, self.played = False, self.now_s, [links]

    def settle_due_time(self):
        chunk = len(self.played)
        if self.stalled and self.stall_s == self.patience_s:
            self.left = True
            self.played += [[]] * (self.video.chunks - chunk)
        elif self.now_s == self.due_s():
            links = self.decodable(chunk)
            stalls = self.scenario.mode == "stall" and not links
            if not (stalls and self.stalled):
                self.asleep.clear()
            self.stalled = stalls
            if not stalls:
                self.played.append(links)
                self.flights = {at: one for at, one in self.flights.items() if one.chunk != chunk}

    def decodable(self, chunk):
        """The links that delivered a chunk's layers, up to the first that is missing."""
        if self.plain:
            top = max((level for at, level in self.delivered_by if at == chunk), default=-1)
            return [self.delivered_by.get((chunk, top))] * (top + 1)
        links = []
        while (chunk, len(links)) in self.delivered_by:
            links.append(self.delivered_by[chunk, len(links)])
        return links
