"""The live system over real TCP: sudo python benchmarks/live_tcp.py

It needs Linux, root and iproute2. Each contributor gets a network namespace, and a mobile link that
replays an HSDPA log, with a queue and 80 ms of delay. It prints the tables in docs/live-network.md,
and exits with 1 if a cap was passed or the adjusted simulator is more than 3% off.

Everything runs in namespaces that it makes. The links are TUN devices joined by this program, as
not every kernel has `netem`.
"""

import argparse
import collections
import fcntl
import multiprocessing
import os
import select
import struct
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from groupcast_agents import make_policy
from groupcast_agents.episodes import draw_episodes
from groupcast_agents.live.children import Children
from groupcast_agents.live.env import GroupCastLiveEnv
from groupcast_env import GroupCastEnv, load_scenario

LINKS, SCALE, ONE_WAY_S = 4, 1.6, 0.04
USUAL_QUEUE, DEEP_QUEUE = 50, 1000  # packets
CAP_MBIT = 50
LATENCY_S, TRACE_SCALE, TARGET_PCT = 0.1, 0.95, 3.0  # the adjustment that the docs give
INSIDE = "GROUPCAST_IN_NAMESPACE"
TUNSETIFF, TUN_WITHOUT_HEADER = 0x400454CA, 0x1001


class Run(NamedTuple):
    policy: str
    episode: int
    queue_packets: int = USUAL_QUEUE
    cap_mbit: float | None = None


class MobileLink:
    """Carries packets between two TUN devices: down at the trace's rate, and both ways late."""

    def __init__(self, mast, phone, mbps, queue_packets, began_at):
        self.mast, self.phone, self.queue_packets = mast, phone, queue_packets
        self.began_at, self.wire_bytes = began_at, multiprocessing.RawValue("q")
        # After its end the trace is fast, so that what is still queued arrives and is counted.
        self.carried_bytes = np.r_[0, mbps, [100] * 600].cumsum() * 125_000
        self.carried_bytes += 1e-3 * np.arange(len(self.carried_bytes))  # rising, for np.interp
        self.seconds = np.arange(len(self.carried_bytes))
        self.queued_until = collections.deque()  # when each waiting packet will have been sent
        self.flying = {mast: collections.deque(), phone: collections.deque()}

    def take(self, device, now):
        packet = os.read(device, 2048)
        if device == self.phone:
            self.wire_bytes.value += len(packet)
            self.flying[self.mast].append((now + ONE_WAY_S, packet))
            return
        while self.queued_until and self.queued_until[0] <= now:
            self.queued_until.popleft()
        if len(self.queued_until) < self.queue_packets:
            start_s = (self.queued_until[-1] if self.queued_until else now) - self.began_at.value
            sent_bytes = np.interp(start_s, self.seconds, self.carried_bytes) + len(packet)
            sent_at = self.began_at.value + np.interp(sent_bytes, self.carried_bytes, self.seconds)
            self.queued_until.append(sent_at)
            self.flying[self.phone].append((sent_at + ONE_WAY_S, packet))
            self.wire_bytes.value += len(packet)

    def deliver(self, now):
        """Hand over what has arrived, and return when more will have."""
        for device, packets in self.flying.items():
            while packets and packets[0][0] <= now:
                os.write(device, packets.popleft()[1])
        return min((one[0][0] for one in self.flying.values() if one), default=now + 1)


def carry(links):
    by_device = {device: link for link in links for device in link.flying}
    os.nice(-10)  # A late packet here would be the benchmark's fault.
    while True:
        wake_at = min(link.deliver(time.monotonic()) for link in links)
        for device in select.select(by_device, [], [], max(wake_at - time.monotonic(), 0))[0]:
            by_device[device].take(device, time.monotonic())


def ip(line):
    subprocess.run(["ip", *line.split()], check=True)


def new_tun(stack, name):
    device = os.open("/dev/net/tun", os.O_RDWR)
    stack.callback(os.close, device)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH", name.encode(), TUN_WITHOUT_HEADER))
    return device


def new_phone(stack, number):
    """A namespace with Wi-Fi to this one (10.1.n.x), and the ends of a mobile link (10.2.n.x)."""
    space = f"groupcast-{os.getpid()}-{number}"
    ip(f"netns add {space}")
    stack.callback(ip, f"netns del {space}")
    ip(f"link add name wifi{number} type veth peer name wifi netns {space}")
    stack.callback(ip, f"link del wifi{number}")
    ends = new_tun(stack, f"mast{number}"), new_tun(stack, "mobile")
    ip(f"link set dev mobile netns {space}")
    for net, here, there in ((1, f"wifi{number}", "wifi"), (2, f"mast{number}", "mobile")):
        for where, device, host in (("", here, 1), (f"-n {space}", there, 2)):
            ip(f"{where} link set dev {device} addrgenmode none")
            ip(f"{where} addr add 10.{net}.{number}.{host}/24 dev {device}")
            ip(f"{where} link set dev {device} up")
    return space, ends


def scenario_of(chunks, scale=1.0, latency_s=0.0):
    keys = {"traces": "hsdpa", "trace_scale": SCALE * scale, "split": "test"}
    return load_scenario(video={"chunks": chunks}, links=[{"latency_s": latency_s}] * LINKS, **keys)


def play(env, policy, start):
    observation, info = start
    while "metrics" not in info:
        observation, _, _, _, info = env.step(policy(observation, info))
    return info["metrics"]


def simulated(run, scenario):
    env = GroupCastEnv(scenario)
    return play(env, make_policy(run.policy, env), env.reset(options={"episode": run.episode}))


def play_wave(runs, chunks):
    """The metrics of runs that play side by side, each with its links' `wire_mbit`."""
    scenario, began_at, links, envs = scenario_of(chunks), multiprocessing.RawValue("d"), [], []
    with Children() as children:
        (file := children.folder / "video.toml").write_text(f"[video]\nchunks = {chunks}\n")
        server = children.start("server", {"scenario": file, "host": "0.0.0.0", "port": 8700})
        children.address_of(server)
        shared = {"token_file": children.folder / "token"}
        for group, run in enumerate(runs):
            keys = {"server": "http://127.0.0.1:8700", "host": "0.0.0.0", "port": 8701 + group}
            env = GroupCastLiveEnv(timeout_s=30, wait_s=900, **keys, **shared)
            envs.append(children.enter_context(closing(env)))
            for link, mbps in enumerate(draw_episodes(scenario, [run.episode]).bandwidth[0]):
                space, ends = new_phone(children, number := len(links))
                links.append(MobileLink(*ends, mbps, run.queue_packets, began_at))
                terms = {"link": link, "cap_mbit": run.cap_mbit, "wait_s": 900}
                terms["controller"] = f"http://10.1.{number}.1:{keys['port']}"
                terms["server"] = f"http://10.2.{number}.1:8700"
                children.start("contribute", terms | shared, ["ip", "netns", "exec", space])
        carrier = multiprocessing.get_context("fork").Process(target=carry, args=[links])
        carrier.start()
        children.callback(carrier.join)
        children.callback(carrier.kill)
        policies = [make_policy(run.policy, env) for run, env in zip(runs, envs, strict=True)]
        starts = [env.reset() for env in envs]
        make_policy(runs[0].policy, envs[0])(*starts[0])  # loads its machine code
        began_at.value = time.monotonic()
        with ThreadPoolExecutor(len(runs)) as pool:
            results = list(pool.map(play, envs, policies, starts))
        for env in envs:
            env.close()
        time.sleep(3)  # for the last packets
    wire_mbit = np.reshape([link.wire_bytes.value / 125_000 for link in links], (-1, LINKS))
    return [metrics | {"wire_mbit": row} for metrics, row in zip(results, wire_mbit, strict=True)]


def rate_row(runs, real, chunks):
    def means(results):
        return np.mean([(one["rate_mbps"], one["skip_pct"]) for one in results], axis=0)

    live_mbps, live_pct = means(real)
    cells, off_pct = [f"`{runs[0].policy}`", f"{live_mbps:.3f}, {live_pct:.1f}%"], 0.0
    for scenario in (scenario_of(chunks), scenario_of(chunks, TRACE_SCALE, LATENCY_S)):
        mbps, skip_pct = means([simulated(run, scenario) for run in runs])
        off_pct = 100 * (live_mbps / mbps - 1)
        cells += [f"{mbps:.3f}, {skip_pct:.1f}%", f"{off_pct:+.1f}%"]
    return cells, abs(off_pct) <= TARGET_PCT


def cap_row(runs, real):
    wire, video = (np.ravel([one[key] for one in real]) for key in ("wire_mbit", "used_mbit"))
    over = f"{(wire > CAP_MBIT).sum()} of {len(wire)}"
    shares = (f"{100 * one / CAP_MBIT:.1f}%" for one in (wire.max(), *np.median([wire, video], 1)))
    return [str(runs[0].queue_packets), over, *shares], wire.max() <= CAP_MBIT


def print_table(headers, rows):
    for cells in ([], headers, ["---"] * len(headers), *(cells for cells, _ in rows)):
        print(f"| {' | '.join(cells)} |" if cells else "", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", nargs="*", default=["groupcast", "ppo-v0"])
    parser.add_argument("--queues", nargs="*", type=int, default=[USUAL_QUEUE, DEEP_QUEUE])
    parser.add_argument("--episodes", type=int, default=6, help="a row's groups, side by side")
    parser.add_argument("--chunks", type=int, default=60)
    options = parser.parse_args()
    if sys.platform != "linux" or os.geteuid() != 0:
        sys.exit("This benchmark makes network namespaces, so it needs Linux and root.")
    if INSIDE not in os.environ:
        os.execvpe("unshare", ["unshare", "--net", *sys.orig_argv], os.environ | {INSIDE: "1"})
    ip("link set dev lo up")
    print("TCP is", Path("/proc/sys/net/ipv4/tcp_congestion_control").read_text().strip())
    episodes, chunks, rates, caps = range(options.episodes), options.chunks, [], []
    for policy in options.policies:
        runs = [Run(policy, episode) for episode in episodes]
        rates.append(rate_row(runs, play_wave(runs, chunks), chunks))
    headers = ["Policy", "Real TCP", "Simulated", "Difference", "Adjusted", "Difference"]
    print_table(headers, rates)
    for queue_packets in options.queues:
        runs = [Run("groupcast", episode, queue_packets, CAP_MBIT) for episode in episodes]
        caps.append(cap_row(runs, play_wave(runs, chunks)))
    headers = ["Queue, packets", "Links over the cap", "Most on the wire", "Median", "Median video"]
    print_table(headers, caps)
    return 0 if all(met for _, met in rates + caps) else 1


if __name__ == "__main__":
    sys.exit(main())
