"""Opening an agent's file or a run's folder, with the parameters that say how to play it."""

import hashlib
import json
import os
import zipfile
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import field_validator

from groupcast_agents.learned.card import AgentCard
from groupcast_agents.learned.observing import as_trained, under_wrappers
from groupcast_agents.learned.onnx_file import onnx_card, onnx_policy
from groupcast_agents.learned.seeds import RECORD, SeedFolder, agent_files
from groupcast_agents.policy import Policy
from groupcast_env._io.extras import require_extra
from groupcast_env._io.settings import Settings
from groupcast_env._io.text import read_bytes, user_path
from groupcast_env.errors import GroupCastError

if TYPE_CHECKING:
    from groupcast_agents.learned.saved_model import SavedModel

CARD_ATTRIBUTE = "groupcast_card"  # of a model, and Stable-Baselines3 saves a model's attributes
_MAX_BYTES = 2**31


class _Parameters(Settings):
    """What may stand in brackets after an agent's name."""

    allow_wrappers: bool = False
    vecnormalize: Path | None = None
    wrappers: tuple[str, ...] = ()

    @field_validator("wrappers", mode="before")
    @classmethod
    def _one_or_several(cls, wrappers: Any) -> Any:
        return (wrappers,) if isinstance(wrappers, str) else wrappers


@dataclass(frozen=True)
class AgentFile:
    """An agent with all that it is made from, so that it can travel to another machine."""

    origin: str  # what errors call it
    content: bytes
    is_onnx: bool
    card: AgentCard | None  # a model trained elsewhere has none
    wrappers: tuple[str, ...] = ()
    statistics: bytes | None = None  # what `VecNormalize.save` wrote
    brackets: str = ""  # its parameters, as they stand after a policy's name

    @property
    def digest(self) -> str:
        """A hash of the files and of the wrappers' names."""
        hashes = [hashlib.sha256(part or b"").digest() for part in (self.content, self.statistics)]
        return hashlib.sha256(repr((hashes, self.wrappers)).encode()).hexdigest()

    @property
    def runs_code(self) -> bool:
        """Whether playing it runs code of the user's: a pickle's, or its wrappers'."""
        return not self.is_onnx or bool(self.wrappers)

    def wrap(self, env: Any) -> Any:
        """A single environment under the wrappers that the agent was trained under, if any."""
        if self.wrappers and self.card:
            env = as_trained(env, self.card, self.origin)
        return under_wrappers(env, self.wrappers)

    def policy(self, env: Any) -> Policy:
        """The agent, for an environment that `wrap` returned."""
        if self.is_onnx:
            return onnx_policy(self.content, env, self.origin)
        return self.model().policy_for(env)

    def model(self) -> "SavedModel":
        """The network in a `.zip` file. Loading it can run any code."""
        require_extra("train", "Loading a .zip model")
        from groupcast_agents.learned.saved_model import SavedModel

        return SavedModel(self.content, self.origin, self.card, self.wrappers, self.statistics)


def open_agents(path: Path, *, origin: str | None = None, **params: Any) -> list[AgentFile]:
    """The agent in an `.onnx` or `.zip` file, or the best checkpoint of each seed of a run.

    `docs/agents.md` describes the parameters. Errors call the agent `origin`, or else its path.
    """
    given = _Parameters.parse(params, origin or str(path))
    if not path.is_dir():
        return [_open(path, origin or str(path), given)]
    # A run's folder can run code in any case, by its `.zip` checkpoints.
    given = given.model_copy(update={"allow_wrappers": True})
    return [_open(file, origin or str(file), given) for file in agent_files(path)]


def load_agent(path: Path, env: Any, *, origin: str | None = None, **params: Any) -> Policy:
    """The agent in an `.onnx` or `.zip` file, or the best checkpoint of a run's first seed."""
    return open_agents(path, origin=origin, **params)[0].policy(env)


def wrap_for(name: str | os.PathLike[str], env: Any, **params: Any) -> Any:
    """`env` under the wrappers that a policy was trained under, which for most is `env` itself."""
    path = Path(name)
    is_run = any(file.exists() for file in (path / RECORD, SeedFolder(path).best))
    if is_run or (path.is_file() and path.suffix.lower() in (".onnx", ".zip")):
        return open_agents(path, **params)[0].wrap(env)
    return env


def _open(path: Path, origin: str, given: _Parameters) -> AgentFile:
    if path.suffix.lower() not in (".onnx", ".zip"):
        raise GroupCastError(
            f"{origin} is no agent. Give an .onnx or .zip file, a run's folder, or for Python "
            "code module:factory."
        )
    content, is_onnx = read_bytes(path, _MAX_BYTES), path.suffix.lower() == ".onnx"
    card = onnx_card(content, origin) if is_onnx else _zip_card(content, origin)
    if card is None:
        statistics = read_bytes(user_path(given.vecnormalize)) if given.vecnormalize else None
        pairs = given.model_dump(mode="json", exclude_defaults=True).items()
        brackets = ",".join(f"{key}={json.dumps(value)}" for key, value in pairs)
        brackets = brackets and f"[{brackets}]"
        return AgentFile(origin, content, False, None, given.wrappers, statistics, brackets)
    if given.vecnormalize or given.wrappers:
        raise GroupCastError(
            f"{origin} says itself what it was trained under. Leave out vecnormalize and "
            "wrappers, which are for a .zip model trained elsewhere."
        )
    if card.wrappers and is_onnx and not given.allow_wrappers:
        raise GroupCastError(
            f"{origin} was trained under the wrappers {list(card.wrappers)}, and importing them "
            f"can run any code. If you trust them, give it as '{origin}[allow_wrappers=true]', "
            "or in Python pass allow_wrappers=True."
        )
    return AgentFile(origin, content, is_onnx, card, card.wrappers)


def _zip_card(content: bytes, origin: str) -> AgentCard | None:
    try:
        with zipfile.ZipFile(BytesIO(content)) as archive:
            text = json.loads(archive.read("data")).get(CARD_ATTRIBUTE)
    except Exception as error:
        raise GroupCastError(
            f"{origin} is not a Stable-Baselines3 model ({error}). "
            "Give a .zip file written by model.save()."
        ) from error
    return None if text is None else AgentCard.from_json(text, origin)
