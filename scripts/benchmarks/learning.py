"""The environment's steps against pandapower's power flow, which other environments call in each."""

from functools import partial
from typing import Any

import numpy as np

from admm_grid import load_study, make_env, make_vector_env
from benchmarks.measuring import Inputs, Rows, fastest

STEPS, COPIES, TURNS = 100, 256, 5


def _episode(env: Any, actions: Any) -> None:
    for action in actions:
        env.step(action)


def environment(_: Inputs) -> Rows:
    """With random actions. The three take turns, so that a change in the machine's speed strikes them alike."""
    import pandapower
    from pandapower.networks import case33bw

    study, net, rng = load_study("case33bw-week"), case33bw(), np.random.default_rng(0)
    envs = make_env(study, episode_steps=STEPS), make_vector_env(study, COPIES, episode_steps=STEPS)
    turns = []
    for turn in range(TURNS):
        seconds = [fastest(partial(pandapower.runpp, net, numba=False), repeats=10)[0]]
        for env in envs:
            env.reset(seed=turn)
            actions = rng.uniform(-0.3, 0.3, (STEPS, *(env.action_space.shape or ())))
            seconds.append(fastest(partial(_episode, env, actions), repeats=1)[0] / STEPS)
        turns.append(seconds)
    runpp, one, batch = np.min(turns, axis=0)
    yield "33 buses: pandapower's `runpp` ÷ a step of one copy", f"{runpp / one:.0f}× ({1000 * one:.2f} ms)"
    yield f"The same ÷ a step of one copy among {COPIES}", f"{runpp / batch * COPIES:,.0f}×"
