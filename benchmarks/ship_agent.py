"""Make a run's agent the shipped one: python -m benchmarks.ship_agent ppo|ppo-pensieve RUN

It takes the seed that validated best, and writes its record beside the file.
"""

import hashlib
import sys
from pathlib import Path

import tomli_w

from groupcast_agents.learned.seeds import seed_folder
from groupcast_agents.learned.shipped import WEIGHTS
from groupcast_agents.training.run_folder import read_run
from groupcast_env._io.files import package_data, write_atomically


def main(name, folder):
    run = read_run(Path(folder))
    seeds = {seed: seed_folder(Path(folder), seed) for seed in run.seeds}
    best = {seed: own.best_checkpoint() for seed, own in seeds.items()}
    seed = max(best, key=lambda seed: best[seed]["score"])
    agent = seeds[seed].exported.read_bytes()
    record = run.model_dump(exclude_none=True) | {
        "sha256": hashlib.sha256(agent).hexdigest(),
        "shipped": {"seed": seed, "steps": best[seed]["steps"]},
        "progress": {f"seed-{seed}": own.checkpoints() for seed, own in seeds.items()},
    }
    # A run holds absolute paths; the record gives them as the settings' file does.
    text = tomli_w.dumps(record).replace(f"{package_data('configs', 'training').resolve()}/", "")
    target = WEIGHTS / f"{name}.onnx"
    write_atomically(target, agent)
    write_atomically(target.with_suffix(".toml"), text)
    print(f"Shipped seed {seed} at step {best[seed]['steps']:,} as {target}")


if __name__ == "__main__":
    main(*sys.argv[1:])
