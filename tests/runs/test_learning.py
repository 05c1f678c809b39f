"""The environments, against their libraries' own checkers and against `simulate`."""

import numpy as np
import pytest
from doc_examples import files
from dss_feeders import FAULTS
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from launch import python
from pettingzoo.test import parallel_api_test, parallel_seed_test

from admm_grid import InputError, as_controller, load_study, make_env, make_parallel_env, make_vector_env, simulate

DAY = {"simulation.days": 1}
SHAPES = """
New LoadShape.day npts=12 interval=2 mult=[0.3 0.2 0.3 0.6 0.5 0.4 0.3 0.5 0.9 1.3 1 0.6]
New LoadShape.sun npts=12 interval=2 mult=[0 0 0 0.3 0.8 1 0.9 0.5 0.1 0 0 0]
BatchEdit Load..* daily=day
New PVSystem.roof bus1=b kV=12.47 kVA=2200 Pmpp=2000 daily=sun Vmaxpu=2
New PVSystem.barn bus1=a.2 phases=1 kV=7.2 kVA=400 Pmpp=350 daily=sun Vmaxpu=2
New Storage.own bus1=b kV=12.47 kWrated=500 kVA=600 kWhrated=3000 %stored=40
"""


@pytest.fixture(scope="module", params=["balanced", "three phases, a regulator, caps and a battery"])
def source(request, tmp_path_factory):
    if request.param == "balanced":
        return "case33bw-week"
    (case := tmp_path_factory.mktemp("feeder") / "case.dss").write_text((FAULTS / "reg.dss").read_text() + SHAPES)
    return {"network": {"case": case}, "control": {"curtailment": "least"}}


@pytest.fixture(scope="module")
def study(source):
    return load_study(source, DAY | {"simulation.controllers": ["none"]})


def test_gymnasiums_checker(study):
    check_env(make_env(study, episode_steps=5), skip_render_check=True)


def test_pettingzoos_checkers(study):
    parallel_api_test(make_parallel_env(study, episode_steps=5), num_cycles=20)
    parallel_seed_test(lambda: make_parallel_env(study, episode_steps=5), num_cycles=10)


def test_zero_actions_give_the_losses_of_no_control(source, study):
    # The file's idle storage draws 1% of its rating, and a battery that is driven draws nothing.
    idle = as_controller(lambda observation: np.zeros(env.action_space.shape))
    env, keys = make_env(study), DAY | {"simulation.controllers": ["idle" if study.settings.battery else "none"]}
    day = simulate(load_study(source, keys, controllers={"idle": idle}))
    env.reset(options={"start": 0})
    steps = [env.step(np.zeros(env.action_space.shape)) for _ in day.timeline]
    assert [info["losses_kw"] for *_, info in steps] == pytest.approx([row.losses_kw for row in day.timeline], rel=1e-6)
    assert [truncated for *_, truncated, _ in steps] == [False] * (len(steps) - 1) + [True]
    assert sum(info["switch_moves"] for *_, info in steps) == day.controllers[0].tap_moves
    with pytest.raises(InputError, match="call reset"):
        env.step(np.zeros(env.action_space.shape))


def test_a_batch_is_its_copies_one_by_one(study):
    batch, single, starts = make_vector_env(study, 3, episode_steps=6), make_env(study, episode_steps=6), [0, 2, 5]
    actions = np.random.default_rng(0).uniform(-0.5, 0.5, (6, *batch.action_space.shape))
    batch.reset(options={"start": starts})
    together = [batch.step(action) for action in actions]
    for copy, start in enumerate(starts):
        single.reset(options={"start": start})
        for action, (observations, rewards, *_) in zip(actions, together, strict=True):
            observation, reward, *_ = single.step(action[copy])
            assert observation == pytest.approx(observations[copy], abs=1e-5)
            assert reward == pytest.approx(rewards[copy], abs=1e-6)
    assert together[-1][3].all()
    observations, rewards, _, truncated, _ = batch.step(actions[0])
    assert (observations in batch.observation_space, rewards.any(), truncated.any()) == (True, False, False)


def test_gymnasiums_wrappers_take_a_batch(study):
    env = RecordEpisodeStatistics(make_vector_env(study, 2, episode_steps=2))
    env.reset(seed=0)
    rewards = [env.step(env.action_space.sample()) for _ in range(2)]
    assert rewards[1][4]["episode"]["r"] == pytest.approx(rewards[0][1] + rewards[1][1])


def wavy(size):
    return lambda observation: 0.4 * np.sin(np.arange(1, size + 1) * float(observation.sum()) / 10)


def test_a_policy_does_as_a_controller_what_it_did_in_its_environment(source, study):
    whole, areas = make_env(study), make_parallel_env(study)
    policy = wavy(*whole.action_space.shape)
    policies = {name: wavy(*areas.action_space(name).shape) for name in areas.possible_agents}
    controllers = {"whole": as_controller(policy), "areas": as_controller(policies)}
    day = simulate(load_study(source, DAY | {"simulation.controllers": list(controllers)}, controllers=controllers))

    whole.reset()
    areas.reset()
    action, actions = (
        np.zeros(whole.action_space.shape),
        {name: np.zeros(areas.action_space(name).shape) for name in policies},
    )
    found = {"whole": [], "areas": []}
    while areas.agents:
        (observation, *_, info), (observations, *_, infos) = whole.step(action), areas.step(actions)
        action, actions = policy(observation), {name: act(observations[name]) for name, act in policies.items()}
        found["whole"].append(info["import_kw"])
        found["areas"].append(next(iter(infos.values()))["import_kw"])
    assert [*found["whole"], *found["areas"]] == pytest.approx([row.import_kw for row in day.timeline], abs=1e-2)
    assert any("one central controller" in note for note in day.notes)
    assert all(row.curtailed_kwh and row.discharged_kwh for row in day.controllers) == bool(study.settings.battery)


def test_rewards_and_observations_can_be_replaced(study):
    own = {"observe": lambda sensors: sensors.v_pu, "reward": lambda outcome, sensors: -sensors.q_mvar.sum(axis=1)}
    env, areas = make_env(study, **own), make_parallel_env(study, **own)
    env.reset()
    areas.reset()
    observation, reward, *_ = env.step(np.full(env.action_space.shape, 0.1))
    observations, rewards, *_ = areas.step(
        {name: np.full(areas.action_space(name).shape, 0.1) for name in areas.agents}
    )
    assert sorted(observation) == pytest.approx(sorted(np.concatenate(list(observations.values()))))
    assert sum(rewards.values()) == pytest.approx(reward) != 0


def test_an_episode_goes_on_after_a_step_with_no_power_flow():
    env = make_env(load_study("case33bw-week", DAY | {"inverter.rating_mva": 30}))
    env.reset()
    observation, reward, *_, info = env.step(-np.ones(7))
    assert (info["failed"], reward, observation in env.observation_space) == (True, -10, True)
    assert env.step(np.zeros(7))[4]["losses_kw"] > 0


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda study: make_env(load_study("case33bw-paper")), "needs a time series"),
        (lambda study: make_vector_env(study, 0), "copies is 0"),
        (lambda study: make_env(study, episode_steps=25), "episode_steps is 25.* to 24"),
        (lambda study: make_env(study).reset(options={"start": 24}), "start is 24"),
        (lambda study: make_env(study).step(np.zeros(7)), "call reset"),
        (lambda study: make_env(study).step(np.zeros(6)), r"shape \(7,\)"),
        (lambda study: make_env(study).step(np.full(7, np.nan)), "finite"),
        (lambda study: make_env(study, observe=lambda sensors: sensors.v_pu[0]), "observe: .*a row for each copy"),
        (lambda study: make_env(study, observe=lambda sensors: sensors.v), "observe: AttributeError"),
    ],
)
def test_bad_use(use, message):
    with pytest.raises(InputError, match=message):
        use(load_study("case33bw-week", DAY))


@pytest.mark.slow
def test_the_example_beats_no_control_on_days_that_it_has_not_seen():
    job = python("-c", files("docs/learning.md")["train.py"], timeout=600)
    assert job.returncode == 0, job.stderr
    rows = {words[0]: (float(words[1]), float(words[4])) for words in map(str.split, job.stdout.splitlines())}
    assert rows["learned"][0] < 0.95 * rows["none"][0]
    assert rows["learned"][1] < rows["none"][1]
