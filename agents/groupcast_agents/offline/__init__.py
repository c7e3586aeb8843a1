"""Planning with the future known: the paper's offline algorithms, the optimum, and a bound."""

from groupcast_agents.offline.bound import Bound, upper_bound
from groupcast_agents.offline.groupcast import plan_offline
from groupcast_agents.offline.optimum import Solution, solve_optimum
from groupcast_agents.offline.plan import Plan
from groupcast_agents.offline.policy import make_offline_groupcast, make_optimum

__all__ = [
    "Bound",
    "Plan",
    "Solution",
    "make_offline_groupcast",
    "make_optimum",
    "plan_offline",
    "solve_optimum",
    "upper_bound",
]
