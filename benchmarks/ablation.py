"""What each ingredient of the shipped agent is worth: python -m benchmarks.ablation FOLDER

Each row is one short run of the settings `shipped`, with one ingredient left out. It is scored on
the validation split of the real suite. Runs that FOLDER already holds are not trained again.
"""

import sys
from pathlib import Path

from groupcast_agents.learned.seeds import SeedFolder
from groupcast_agents.suite import load_suite
from groupcast_agents.training.course import prepare
from groupcast_agents.training.settings import Training, load_training
from groupcast_agents.training.trainer import SeedJob, train_seed

SHOWN = ("unlimited", "capped", "solo", "thrift", "stall", "ladder")


def main(folder):
    shipped = load_training("shipped").model_dump()
    # A short run needs more updates than the long one.
    tuning = shipped["hyperparameters"] | {"n_steps": 40, "batch_size": 1024}
    short = shipped | {
        "steps": 2_500_000,
        "envs": 1024,
        "checkpoints": 1,
        "validation_episodes": 40,
    }
    short |= {"hyperparameters": tuning, "imitation": {"steps": 300_000, "opening": True}}
    short["discount"] = {"gamma": 0.99, "gae_lambda": 0.75}
    adam = {"learning_rate": 3e-3, "policy_kwargs": {"muon": False}}
    changes = {
        "Nothing": {},
        "Imitation": {"imitation": None},
        "Hindsight": {"hindsight": False},
        "The price on data": {"price_data": False},
        "The long horizon": {"discount": short["discount"] | {"gamma": 0.95}},
        "Muon": {"hyperparameters": tuning | adam},
    }
    print(f"| Left out | Score | {' | '.join(f'`{task}`' for task in SHOWN)} |")
    print("|---" * (2 + len(SHOWN)) + "|")
    for number, (name, change) in enumerate(changes.items()):
        own = SeedFolder(Path(folder, str(number)))
        train_seed(SeedJob(prepare(Training(**short | change)), 0, own))
        last = own.checkpoints()[-1]
        tasks = dict(zip(load_suite("real").tasks, last["validation"], strict=True))
        cells = " | ".join(f"{tasks[task]['score']:.0f}" for task in SHOWN)
        print(f"| {name} | {last['score']:.1f} | {cells} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
