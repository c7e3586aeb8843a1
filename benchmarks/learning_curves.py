"""Draw runs' validation results: python -m benchmarks.learning_curves PICTURE RUN...

The runs must validate on one scenario. `groupcast` plays the first run's episodes, as a reference.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from groupcast_agents.learned.seeds import seed_folder
from groupcast_agents.training.course import prepare
from groupcast_agents.training.run_folder import read_run
from groupcast_env.render import palette

TITLES = {"skip_pct": "Skips (%)", "rate_mbps": "Rate (Mbit/s)"}


def main(picture, *folders):
    runs = {Path(folder): read_run(Path(folder)) for folder in folders}
    first = next(iter(runs.values())).settings
    [reference] = prepare(first).validate_reference()
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, (key, title) in zip(figure.subplots(1, 2), TITLES.items(), strict=True):
        for index, (folder, run) in enumerate(runs.items()):
            checkpoints = seed_folder(folder, run.seeds[0]).checkpoints()
            axes.plot(
                [one["steps"] / 1e6 for one in checkpoints],
                [one["validation"][0][key] for one in checkpoints],
                marker="osD^v"[index % 5],
                markersize=3,
                color=palette.policy_colour(index),
                label=run.settings.algorithm,
            )
        axes.axhline(reference[key], color=palette.INK, linestyle=":", label="groupcast")
        axes.set(xlabel="Millions of steps", ylabel=title)
        if key == "skip_pct":
            axes.set_yscale("symlog", linthresh=1)
            axes.set_yticks([0, 1, 3, 10, 30, 100], ["0", "1", "3", "10", "30", "100"])
        axes.set_ylim(bottom=0)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    traces = first.validation_scenarios()[0].traces
    figure.suptitle(f"Validation on {traces} traces, {first.mix[0].scenarios[0]} scenario")
    figure.savefig(picture, dpi=100)
    print("| Run | Best at step | Skips % | Mbit/s |\n|---|---|---|---|")
    for folder, run in runs.items():
        best = seed_folder(folder, run.seeds[0]).best_checkpoint()
        skips, rate = (best["validation"][0][key] for key in TITLES)
        print(f"| `{run.settings.algorithm}` | {best['steps']:,} | {skips:.2f} | {rate:.2f} |")
    print(f"| `groupcast` | | {reference['skip_pct']:.2f} | {reference['rate_mbps']:.2f} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
