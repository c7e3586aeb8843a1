"""The settings of a training run, as `configs/training/` holds them."""

import itertools
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from groupcast_agents.suite import Ends, load_suite
from groupcast_agents.training.variety import varied
from groupcast_env._io.files import package_data
from groupcast_env._io.settings import Settings, read_toml
from groupcast_env.core.shaping import Prices
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import BUILT_IN, Scenario, ScenarioLike, load_scenario


class Discount(Settings):
    """The arguments of `DiscountBySeconds`."""

    gamma: float = Field(0.96, gt=0, le=1)
    gae_lambda: float = Field(0.9, gt=0, le=1)


class Imitation(Settings):
    """The arguments of `Imitate`."""

    policy: Literal["greedy"] = "greedy"
    steps: int = Field(500_000, ge=1)
    opening: bool = False


class Mix(Settings):
    """Scenarios: one for each combination of the listed values, `weight` times over.

    `links` repeats or cuts a scenario's links to that many. An empty list keeps the scenario's own.
    A `suite` stands in for `scenarios`, and `varied` draws that many at random from the result.
    """

    scenarios: tuple[str, ...] = Field(("unlimited",), min_length=1)
    suite: str | None = None
    traces: tuple[str, ...] = ()
    trace_scales: tuple[float, ...] = ()
    links: tuple[int, ...] = ()
    overrides: dict[str, Any] = Field(default_factory=dict)
    weight: int = Field(1, ge=1, le=1000)
    varied: int = Field(0, ge=0, le=10_000)

    def expand(self, shared: dict[str, Any]) -> list[Scenario]:
        """The scenarios, with the `shared` overrides too."""
        scenarios, named = [], list[ScenarioLike](self.scenarios)
        if self.suite:
            split = "validation" if shared.get("split") == "validation" else "train"
            named = list(load_suite(self.suite).scenarios(split).values())
        axes: list[Any] = [axis or (None,) for axis in (self.traces, self.trace_scales, self.links)]
        for name, traces, scale, count in itertools.product(named, *axes):
            own = load_scenario(name).links
            links = None if count is None else [own[at % len(own)] for at in range(count)]
            axes_keys = {"traces": traces, "trace_scale": scale, "links": links}
            given = {key: value for key, value in axes_keys.items() if value is not None}
            scenarios.append(load_scenario(name, **given | self.overrides | shared))
        if self.varied:
            scenarios = [load_scenario(one, **shared) for one in varied(scenarios, self.varied)]
        return scenarios * self.weight


class Training(Settings):
    """How to train. `docs/training.md` describes each key."""

    format: Literal[1] = 1
    algorithm: Literal["maskable-ppo", "ppo", "a2c", "dqn"] = "maskable-ppo"
    network: Literal["general", "shared", "mlp"] = "mlp"
    steps: int = Field(1_000_000, ge=1)
    envs: int = Field(8, ge=1, le=65_536)
    hindsight: bool = False
    price_data: bool = False
    anneal: bool = False
    final_ent_coef: float | None = None
    checkpoints: int = Field(20, ge=1)
    validation_episodes: int = Field(100, ge=1)
    wrappers: tuple[str, ...] = ()
    hyperparameters: dict[str, Any] = Field(default_factory=dict)
    discount: Discount | None = None
    shaping: Prices | None = None
    imitation: Imitation | None = None
    overrides: dict[str, Any] = Field(default_factory=dict)
    mix: tuple[Mix, ...] = Field((Mix(),), min_length=1)
    validation: Mix | None = None

    @model_validator(mode="after")
    def _parts_suit_the_algorithm(self) -> Self:
        general = self.network == "general"
        if self.network != "mlp" and self.algorithm != "maskable-ppo":
            raise ValueError(f"network = {self.network!r} needs algorithm = 'maskable-ppo'.")
        if self.hindsight and self.network == "mlp":
            raise ValueError(
                "hindsight needs network = 'general' or 'shared', whose actors cannot see it."
            )
        if self.price_data and not (general and self.shaping):
            raise ValueError("price_data needs network = 'general' and a [shaping] table.")
        if general and not self.discount:
            raise ValueError("network = 'general' discounts by seconds: add a [discount] table.")
        if general and self.wrappers:
            raise ValueError(
                "wrappers take single environments, but network = 'general' trains on whole "
                "batches. Give --config maskable-mlp, or set network = 'mlp' or 'shared'."
            )
        if self.imitation and self.algorithm != "maskable-ppo":
            raise ValueError("[imitation] needs algorithm = 'maskable-ppo'.")
        if self.discount and self.algorithm == "dqn":
            raise ValueError("dqn cannot discount by seconds: remove the [discount] table.")
        if self.final_ent_coef is not None and self.algorithm == "dqn":
            raise ValueError("dqn has no entropy bonus: remove final_ent_coef.")
        return self

    def scenarios(self) -> list[Scenario]:
        """The scenarios to train on."""
        return [scenario for mix in self.mix for scenario in mix.expand(self.overrides)]

    def validation_scenarios(self) -> list[Scenario]:
        """The scenarios that choose the best checkpoint: by default, the first of the mix."""
        mix = (self.validation or self.mix[0]).model_copy(update={"weight": 1})
        return mix.expand(self.overrides | {"split": "validation"})

    def validation_ends(self) -> list[Ends] | None:
        """What scores 0 and 100 in each validation scenario, if those are a suite's, unchanged."""
        if not (name := (self.validation or self.mix[0]).suite):
            return None
        suite = load_suite(name)
        if list(suite.scenarios("validation").values()) != self.validation_scenarios():
            return None
        return [suite.ends(task, "validation") for task in suite.tasks]


def load_training(config: str) -> Training:
    """Settings from the name of a file in `configs/training/`, or from a TOML path."""
    folder = package_data("configs", "training")
    shipped = {path.stem: path for path in sorted(folder.glob("*.toml"))}
    path = shipped.get(config, Path(config))
    if not path.exists():
        raise GroupCastError(
            f"Settings {config!r} are neither built in nor a file. "
            f"The built-in ones are: {', '.join(shipped)}."
        )
    return anchor_paths(Training.parse(read_toml(path), config), path.parent)


def anchor_paths(settings: Training, folder: Path) -> Training:
    """The settings with every path that exists relative to `folder` made absolute."""

    def anchored(name: str) -> str:
        path = folder / name
        named = name in (*BUILT_IN, "synthetic", "hsdpa", "ghent")
        return str(path.resolve()) if path.exists() and not named else name

    def anchored_file(name: str) -> str:
        return anchored(name) if (folder / name).is_file() else name

    def anchor_keys(keys: dict[str, Any]) -> dict[str, Any]:
        keys = dict(keys)
        for key in ("traces", "sizes"):
            if isinstance(keys.get(key), str):
                keys[key] = anchored(keys[key])
        if isinstance(keys.get("video"), dict):
            keys["video"] = anchor_keys(keys["video"])
        if isinstance(keys.get("links"), list):
            keys["links"] = [
                anchor_keys(one) if isinstance(one, dict) else one for one in keys["links"]
            ]
        return keys

    def anchor(mix: Mix) -> Mix:
        paths = {
            "scenarios": tuple(map(anchored_file, mix.scenarios)),
            "suite": mix.suite and anchored_file(mix.suite),
            "traces": tuple(map(anchored, mix.traces)),
        }
        return mix.model_copy(update={**paths, "overrides": anchor_keys(mix.overrides)})

    validation = settings.validation and anchor(settings.validation)
    mixes = tuple(map(anchor, settings.mix))
    update = {"mix": mixes, "validation": validation, "overrides": anchor_keys(settings.overrides)}
    return settings.model_copy(update=update)
