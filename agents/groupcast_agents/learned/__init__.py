"""Trained agents as policies: ONNX files, Stable-Baselines3 models and runs' folders."""

from groupcast_agents.learned.agent_file import AgentFile, load_agent, open_agents, wrap_for
from groupcast_agents.learned.seeds import agent_files

__all__ = ["AgentFile", "agent_files", "load_agent", "open_agents", "wrap_for"]
