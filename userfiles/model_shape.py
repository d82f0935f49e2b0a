"""What a pydantic model takes, key by key."""

from __future__ import annotations

from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel


def options_of(annotation: Any) -> list[Any]:
    """The types that an annotation allows."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return options_of(arguments[0])
    if origin in (Union, UnionType):
        return [option for argument in arguments for option in options_of(argument)]
    return [type(argument) for argument in arguments] if origin is Literal else [annotation]


def fields_of(annotation: Any) -> dict[str, Any]:
    return {
        info.alias or name: info.annotation
        for option in options_of(annotation)
        if get_origin(option) is None and isinstance(option, type) and issubclass(option, BaseModel)
        for name, info in option.model_fields.items()
    }


def child_of(annotation: Any, key: str | int) -> Any:
    for option in options_of(annotation):
        if arguments := get_args(option):
            if get_origin(option) is tuple and arguments[-1] is not Ellipsis:
                return arguments[key] if isinstance(key, int) and key < len(arguments) else Any
            return arguments[0 if isinstance(key, int) else -1]
    return fields_of(annotation).get(str(key), Any)
