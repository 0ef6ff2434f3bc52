"""What this copy of RRLbS offers, as plain data. `tests/released` holds the same for each release.

To pin a release, run this file with QGIS's Python and save what it prints as `interface.json`.
"""

import dataclasses
import inspect
import json
import typing

import rrlbs
from rrlbs.cli.arguments import build
from support import JOB_OPTIONS


def commands():
    """Return each command's arguments, by flag or by position."""
    (chooser,) = (action for action in build()._actions if action.dest == "command")
    found = {}
    for name, parser in chooser.choices.items():
        found[name], position = {}, 0
        for action in parser._actions:
            position += not action.option_strings
            for key in action.option_strings or [f"argument {position}"]:
                found[name][key] = {"required": action.required, "values": action.nargs}
    return found


def _members(kind):
    fields = [field.name for field in dataclasses.fields(kind)]
    return fields + [name for name in vars(kind) if name[0] != "_" and name not in fields]


def _classes(hint):
    itself = [hint] if dataclasses.is_dataclass(hint) else []
    return itself + [kind for inner in typing.get_args(hint) for kind in _classes(inner)]


def exports():
    """Return each exported class's bases, and each function's arguments and result."""
    found = {}
    for name in rrlbs.__all__:
        item = getattr(rrlbs, name)
        if inspect.isclass(item):
            found[name] = {"bases": [base.__name__ for base in item.__mro__]}
            continue
        arguments = {
            key: {
                "required": p.default is p.empty and p.kind != p.VAR_KEYWORD,
                "position": place if p.kind == p.POSITIONAL_OR_KEYWORD else None,
            }
            for place, (key, p) in enumerate(inspect.signature(item).parameters.items())
        }
        names = inspect.unwrap(item).__globals__
        hints = item.__annotations__["return"].split(" | ")  # Python 3.9 cannot evaluate a union
        kinds = [kind for hint in hints for kind in _classes(eval(hint, names))]
        found[name] = {
            "arguments": arguments,
            "options": [key for key in JOB_OPTIONS.get(name, ()) if key in arguments],
            "result": [member for kind in kinds for member in _members(kind)],
        }
    return found


def algorithms(app):
    """Return each algorithm's parameters and outputs."""
    found = {}
    for algorithm in app.processingRegistry().providerById("rrlbs").algorithms():
        parameters = {
            p.name(): {
                "required": not int(p.flags()) & int(p.Flag.FlagOptional),
                "type": p.type(),
                # A model may hold a choice by its index.
                "choices": dict(enumerate(p.options())) if p.type() == "enum" else {},
            }
            for p in algorithm.parameterDefinitions()
        }
        outputs = {output.name(): output.type() for output in algorithm.outputDefinitions()}
        found[algorithm.id()] = {"parameters": parameters, "outputs": outputs}
    return json.loads(json.dumps(found))


if __name__ == "__main__":
    from qgis_support import application

    offered = commands(), exports(), algorithms(application())
    print(json.dumps(dict(zip(("commands", "exports", "algorithms"), offered))))
