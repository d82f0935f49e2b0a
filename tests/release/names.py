"""Python names, with their members and arguments."""

import enum
import importlib
import inspect
import re
import typing

PACKAGES = ("controller", "models", "pmu_io", "userfiles")
IN_THE_MANUAL = {
    "models.grid.case": ["load_case", "Case"],
    "models.grid.powerflow": ["solve"],
    "models.grid.dynamics.simulator": ["Simulator"],
    "models.grid.dynamics.device": ["Machine", "Exciter", "Governor", "Stabiliser"],
    "models.grid.dynamics.events": [
        *("TripUnits", "OpenLoad", "CloseLoad", "StepLoad"),
        *("OpenBranch", "CloseBranch", "Fault", "ClearFault"),
    ],
}
_PROTOCOLS = {"__aenter__", "__aiter__", "__enter__", "__iter__", "__len__", "__getitem__", "__call__"}


def describe(module, name):
    """Each member's arguments, or None for one that is not called. The key "" is the object itself."""
    value = getattr(importlib.import_module(module), name)
    found = {"": _arguments(value)}
    if not inspect.isclass(value):
        return found | {f"is {each.__name__}": None for each in typing.get_args(value) if _is_ours(each)}
    for base in filter(_is_ours, value.__mro__):
        attributes = re.findall(r"\bself\.([a-z]\w*)(?=(?:, self\.\w+)*(?::[^=\n]+)? = )", _source(base))
        fixed = getattr(base, "__members__", ())
        for member in (*vars(base), *inspect.get_annotations(base), *attributes, *fixed):
            if not member.startswith("_") or member in _PROTOCOLS:
                found[member] = _arguments(getattr(value, member, None))
    return dict(sorted(found.items()))


def _is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.partition(".")[0] in PACKAGES


def _source(kind):
    return "".join(inspect.getsource(each) for each in vars(kind).values() if _is_written(each))


def _is_written(function):
    return (
        inspect.isfunction(function)
        and function.__name__ in ("__init__", "__post_init__")
        and (function.__code__.co_filename.endswith(".py"))
    )


def _arguments(value):
    """Such as `path, *, with_model=`, where `=` marks a default."""
    if not (inspect.isroutine(value) or _is_ours(value)) or isinstance(value, enum.EnumType):
        return None
    try:
        parameters = inspect.signature(value).parameters.values()
    except ValueError:  # an exception's
        return None
    words = []
    for each in parameters:
        if each.kind is each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(f"{stars}{each.name}{'' if each.default is each.empty else '='}")
    return ", ".join(words)


def takes_the_same_calls(then, now):
    """Whether every call that fits the arguments ``then`` also fits ``now``."""
    if then is None or now is None:
        return then is None
    (old_order, old), (new_order, new) = _parsed(then), _parsed(now)
    return (
        new_order[: len(old_order)] == old_order
        and all(name in new and new[name] >= optional for name, optional in old.items())
        and all(optional for name, optional in new.items() if name not in old)
    )


def _parsed(arguments):
    """Those that can be given by position, and for each argument whether it may be left out."""
    in_order = re.findall(r"\w+", arguments.partition("*")[0])
    words = re.findall(r"(\**\w+)(=?)", arguments)
    return in_order, {name: bool(default) or name.startswith("*") for name, default in words}
