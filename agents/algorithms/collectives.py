"""Sums, maxima and passes of an algorithm's own. Its methods yield a request, and go on once all agents have."""

from collections.abc import Callable, Generator, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from agents.algorithms.messages import encoded, packed, unpacked
from agents.comm.traffic import Encoded
from agents.comm.tree import Tree
from agents.user_code import ProtocolError

Guard = Callable[..., Any]
"""Calls a function for the agent at a position, and blames that agent for any fault: (position, function, …)."""


@dataclass(frozen=True)
class Collective:
    kind: Literal["sum", "maximum", "pass_up", "pass_down"]
    argument: Any

    def __repr__(self) -> str:
        return f"<agent.{self.kind}(…), which must be yielded>"


def run_together(tree: Tree, methods: Sequence[Generator[Any, Any, Any]], guard: Guard) -> list[Any]:
    """What each hosted agent's method returns in the end."""
    answers: list[Any] = [None] * len(methods)
    while True:
        steps = [guard(position, _advance, *pair) for position, pair in enumerate(zip(methods, answers, strict=True))]
        kinds = [step.kind if isinstance(step, Collective) else "nothing more" for step in steps]
        # Only the simulator looks: agents that disagree would wait for each other for ever.
        asked = sorted(set().union(*tree.world.gather(set(kinds))))
        if len(asked) > 1:
            guard(0, _refuse, f"all agents must yield the same requests, but they ask for {' and '.join(asked)}")
        if not isinstance(steps[0], Collective):
            return [step.value for step in steps]
        answers = _SERVICES[kinds[0]](tree, kinds[0], [step.argument for step in steps], guard)


def _advance(method: Generator[Any, Any, Any], answer: Any) -> Collective | StopIteration:
    try:
        request = method.send(answer)
    except StopIteration as end:
        return end
    if not isinstance(request, Collective):
        raise ProtocolError(f"it yielded {request!r:.40}, but may yield only agent.sum, maximum, pass_up or pass_down")
    return request


def _refuse(cause: str) -> None:
    raise ProtocolError(cause)


def _pool(tree: Tree, kind: str, values: Sequence[Any], guard: Guard) -> list[Any]:
    def combine(own: Any, from_children: list[Encoded]) -> Encoded:
        sent = encoded(own)
        if any(child.values.shape != sent.values.shape for child in from_children):
            raise ProtocolError(f"a {kind} needs numbers of the same shape from every agent")
        reduce = np.sum if kind == "sum" else np.max
        return Encoded(np.asarray(reduce([sent.values, *(child.values for child in from_children)], axis=0)), sent.bits)

    def step(agent: int, from_children: list[Encoded]) -> Encoded:
        return guard(tree.position[agent], combine, values[tree.position[agent]], from_children)

    outcome = tree.announce(kind, tree.up(kind, step))
    return [unpacked(outcome)[()] for _ in values]


def _pass_up(tree: Tree, kind: str, functions: Sequence[Any], guard: Guard) -> list[Any]:
    made: list[Any] = [None] * len(functions)

    def step(agent: int, from_children: list[Any]) -> Any:
        position, names = tree.position[agent], (tree.names[child] for child in tree.children[agent])
        made[position] = guard(
            position, functions[position], dict(zip(names, map(unpacked, from_children), strict=True))
        )
        return guard(position, packed, made[position])

    tree.up(kind, step)
    return made


def _pass_down(tree: Tree, kind: str, functions: Sequence[Any], guard: Guard) -> list[Any]:
    heard: list[Any] = [None] * len(functions)

    def for_children(messages: Any, children: list[Hashable]) -> list[Any]:
        if not isinstance(messages, Mapping):
            return [packed(messages)] * len(children)
        for stranger in messages.keys() - children:
            raise ProtocolError(f"the message is for {stranger!r}, but its children are {children}")
        return [packed(messages.get(child)) for child in children]

    def step(agent: int, from_parent: Any) -> list[Any]:
        position = tree.position[agent]
        heard[position] = unpacked(from_parent)
        messages = guard(position, functions[position], heard[position])
        return guard(position, for_children, messages, [tree.names[child] for child in tree.children[agent]])

    tree.down(kind, step)
    return heard


_SERVICES = {"sum": _pool, "maximum": _pool, "pass_up": _pass_up, "pass_down": _pass_down}
