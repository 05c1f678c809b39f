"""What the product offers to programs, as plain data. `python tests/interface.py` prints it, to record a release."""

import inspect
import json
from dataclasses import fields, is_dataclass
from typing import Literal, get_args, get_origin, get_type_hints

import typer

import admm_grid
import agents
from admm_grid.cli.app import app
from admm_grid.control.policies import POLICY_NAMES
from admm_grid.study.settings import CONTROLLERS, ONLINE, StudySettings
from agents.algorithms import BUILT_IN
from agents.user_code import parameters
from agents.world import current_world


def arguments(function):
    """In order. A star marks those that must be named, and a default follows an equals sign."""
    return [
        ("*" if each.kind is each.KEYWORD_ONLY else "")
        + name
        + ("" if each.default is each.empty else f"={each.default}")
        for name, each in inspect.signature(function).parameters.items()
    ]


def attributes(kind):
    """Those of the rows of its tables too."""
    hints = {} if kind.__module__.startswith("agents") or kind is admm_grid.Study else get_type_hints(kind)
    for field in fields(kind):
        yield field.name
        for row in filter(is_dataclass, get_args(hints.get(field.name))):
            yield from (f"{field.name}.{name}" for name in attributes(row))


def study_keys(table):
    """With each word that a key accepts."""
    for key, field in table.model_fields.items():
        yield key
        for kind in (field.annotation, *get_args(field.annotation)):
            if hasattr(kind, "model_fields"):
                yield from (f"{key}.{name}" for name in study_keys(kind))
            elif get_origin(kind) is Literal:
                yield from (f"{key}={word}" for word in get_args(kind))


def members(kind):
    """The public attributes, properties and methods of a class's instances."""
    names = {*dir(kind), *inspect.get_annotations(kind)}
    return sorted(name for name in names if name[0] != "_" and not inspect.ismethod(getattr(kind, name, None)))


def shown():
    """The classes through which a user's `Algorithm` and `Controller` see a run."""
    area = get_type_hints(admm_grid.Controller.act)["area"]
    slopes = get_args(get_type_hints(area)["slopes"])[-1]
    return {"agent": get_type_hints(admm_grid.Algorithm.step)["agent"], "area": area, "area.slopes()": slopes}


def methods(owners):
    return {
        f"{owner}.{name}": arguments(method)
        for owner, kind in owners.items()
        for name, method in vars(kind).items()
        if name[0] != "_" and inspect.isfunction(method)
    }


def offered():
    public = [getattr(admm_grid, name) for name in admm_grid.__all__]
    flow = get_type_hints(admm_grid.power_flow)["return"]
    records = [*filter(is_dataclass, public), flow, agents.Iteration, agents.Message, agents.AgentState]
    protocols = {"Algorithm": admm_grid.Algorithm, "Controller": admm_grid.Controller, **shown()}
    commands = typer.main.get_command(app).commands
    return {
        "names": {
            "admm_grid": admm_grid.__all__,
            "world": [n for n in ("rank", "size") if hasattr(current_world(), n)],
        },
        "arguments": {each.__name__: arguments(each) for each in public if inspect.isfunction(each)}
        | methods(protocols),
        "attributes": {kind.__name__: list(attributes(kind)) for kind in records},
        "protocols": {owner: members(kind) for owner, kind in protocols.items()},
        "flags": {
            name: [flag for each in c.params for flag in each.opts if flag[0] == "-"] for name, c in commands.items()
        },
        "study": {
            "keys": list(study_keys(StudySettings)),
            "policies": list(POLICY_NAMES),
            "controllers": [*CONTROLLERS, *ONLINE],
            "algorithms": list(BUILT_IN),
            "parameters": [f"{name}.{key}" for name, kind in (BUILT_IN | ONLINE).items() for key in parameters(kind)],
        },
    }


if __name__ == "__main__":
    print(json.dumps(offered(), indent=1))
