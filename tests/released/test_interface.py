"""The public names, signatures, flags and case keys are those in interface.txt.

A line of that file may be added. One may change only so that every old call still works.
"""

import argparse
import dataclasses
import inspect
import re
from pathlib import Path

import inlm_fem
from inlm_fem.apps import pde, sensor
from inlm_fem.engine.checks import AdjointTest, TaylorTest
from inlm_fem.engine.reasons import REASONS
from inlm_fem.pde.case.schema import CASE, Schema

HERE = Path(__file__).parent
# Users get the other classes from a function, and never build them.
BUILT_BY_USERS = {"SafeguardedInertia", "Unknown"}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return re.sub("<function .*?>", "<function>", str(inspect.Signature(bare)))


def members(kind):
    name = kind.__name__
    if issubclass(kind, Exception):
        yield f"{name} derives from {kind.__base__.__name__}"
        return
    if name in BUILT_BY_USERS:
        yield name + signature(kind)
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    for member in sorted({*fields, *vars(kind)}):
        if not member.startswith("_"):
            is_method = member not in fields and callable(getattr(kind, member))
            yield f"{name}.{member}" + (signature(getattr(kind, member)) if is_method else "")


def python_lines():
    for name in inlm_fem.__all__:
        value = getattr(inlm_fem, name)
        if inspect.isclass(value):
            yield from members(value)
        else:
            yield name + (signature(value) if callable(value) else "")
    yield from members(TaylorTest)
    yield from members(AdjointTest)
    for app in (pde, sensor):
        yield f"{app.__name__}.main{signature(app.main)}"
    for reason in sorted(REASONS):
        yield f"stop_reason {reason}: converged={REASONS[reason].converged}"


def command_lines(parser):
    words = []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from command_lines(command)
        elif action.option_strings:
            words.append(action.option_strings[-1] + "=" * (action.nargs != 0))
        else:
            words.append(action.metavar + (action.nargs or ""))
    yield " ".join([parser.prog, *(word for word in words if word != "--help")])


def case_lines(schema, path="case"):
    yield f"{path}: {' '.join(schema.keys)}"
    for key, rule in schema.keys.items():
        if isinstance(rule, Schema):
            yield from case_lines(rule, f"{path}.{key}")


def interface():
    commands = [line for app in (pde, sensor) for line in command_lines(app._parser())]
    return [*python_lines(), *commands, *case_lines(CASE)]


def test_the_interface_is_the_released_one():
    assert interface() == (HERE / "interface.txt").read_text().splitlines()


def test_the_manual_covers_every_public_name():
    manual = (HERE.parents[1] / "docs/python.md").read_text(encoding="utf-8")
    assert set(inlm_fem.__all__) <= set(re.findall(r"`(\w+)`", manual))
