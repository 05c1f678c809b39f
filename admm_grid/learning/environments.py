"""Making the environments. Only this needs the extra `learning`, and only when it is called."""

from typing import TYPE_CHECKING

from admm_grid.extras import require
from admm_grid.learning.episodes import Episodes
from admm_grid.learning.signals import Observe, Reward, usual_observation, usual_reward
from admm_grid.study.study import Study

if TYPE_CHECKING:
    from admm_grid.learning.by_area import AreaEnv
    from admm_grid.learning.whole_feeder import FeederEnv, FeederVectorEnv


def make_env(
    study: Study, *, episode_steps: int | None = None, observe: Observe | None = None, reward: Reward | None = None
) -> "FeederEnv":
    """A study's simulation as a Gymnasium `Env`. An action of zeros is no control.

    An episode runs from `reset(options={"start": step})` to the simulation's end, or for `episode_steps` from a start
    that is random by default. `observe(sensors)` and `reward(outcome, sensors)` replace the usual ones.
    """
    require("gymnasium", "learning")
    from admm_grid.learning.whole_feeder import FeederEnv

    return FeederEnv(Episodes(study, 1, episode_steps), observe or usual_observation, reward or usual_reward)


def make_vector_env(
    study: Study,
    copies: int,
    *,
    episode_steps: int | None = None,
    observe: Observe | None = None,
    reward: Reward | None = None,
) -> "FeederVectorEnv":
    """So many copies of `make_env`'s, as a Gymnasium `VectorEnv` that solves them in one batch."""
    require("gymnasium", "learning")
    from admm_grid.learning.whole_feeder import FeederVectorEnv

    return FeederVectorEnv(Episodes(study, copies, episode_steps), observe or usual_observation, reward or usual_reward)


def make_parallel_env(
    study: Study, *, episode_steps: int | None = None, observe: Observe | None = None, reward: Reward | None = None
) -> "AreaEnv":
    """Like `make_env`, as a PettingZoo `ParallelEnv` in which each area's agent has only its own sensors."""
    require("pettingzoo", "learning")
    from admm_grid.learning.by_area import AreaEnv

    return AreaEnv(Episodes(study, 1, episode_steps), observe or usual_observation, reward or usual_reward)
