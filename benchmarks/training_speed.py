"""The speed targets of training and of `ppo`, each beside its baseline: part of `make bench`.

Name some of the measurements to run only those: python -m benchmarks.training_speed decision
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.release import CLI, TODAY, first_release, importing, served
from benchmarks.timing import best_of, cartpole, print_table
from groupcast_agents.learned.seeds import seed_folder
from groupcast_agents.training.course import prepare
from groupcast_agents.training.settings import load_training


def trained(tree, *options, cores=1):
    """The seconds that `groupcast train` takes, and each checkpoint with when it appeared."""
    with tempfile.TemporaryDirectory() as run:
        words, variables = [*CLI, "train", "--out", run, *options], os.environ | importing(tree)
        variables |= dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS"), str(cores))
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        start, seen = time.perf_counter(), []
        with subprocess.Popen(words, env=variables, **quiet) as process:
            if hasattr(os, "sched_setaffinity"):
                os.sched_setaffinity(process.pid, sorted(os.sched_getaffinity(0))[:cores])
            while process.poll() is None:
                time.sleep(0.1)
                new = seed_folder(Path(run), 0).checkpoints()[len(seen) :]
                seen += [(time.perf_counter() - start, one) for one in new]
        assert process.returncode == 0, f"groupcast train failed in {tree}"
        return time.perf_counter() - start, seen


def training():
    trees = TODAY, first_release()
    for tree in trees:
        trained(tree, "--steps", "1")  # so that neither compiles while it is timed
    (now, checkpoints), (was, _) = map(trained, trees)
    detail = f"{now:.0f} against {was:.0f} s, for 2,000,000 steps on one core"
    yield "Default `groupcast train`, against the first release", was / now, ">=", 2, detail
    both, _ = trained(TODAY, cores=2)
    yield (
        "The same on two cores, against one",
        now / both,
        ">=",
        1,
        f"{both:.0f} against {now:.0f} s",
    )

    [reference] = prepare(load_training("maskable-ppo")).validate_reference()
    [step_s] = best_of(cartpole())
    seconds, first = next(
        (seconds, one)
        for seconds, one in checkpoints
        if one["validation"][0]["skip_pct"] <= reference["skip_pct"] / 2
        and one["validation"][0]["rate_mbps"] > reference["rate_mbps"]
    )
    what = "To half of `groupcast`'s skips at a higher rate, in millions of CartPole steps"
    detail = f"{seconds:.1f} s from the command's start, at step {first['steps']:,}"
    yield what, seconds / step_s / 1e6, "<=", 3, detail


def decision():
    expression = "deciding('ppo', 300)"
    with served(TODAY, expression) as today, served(first_release(), expression) as first:
        now, was = best_of(today, first)
    detail = f"{now * 1e6:.1f} against {was * 1e6:.1f} µs, in a batch of 256"
    yield "Against the first release: a decision of `ppo`", now / was, "<=", 1, detail


if __name__ == "__main__":
    print_table((decision, training), sys.argv[1:])
