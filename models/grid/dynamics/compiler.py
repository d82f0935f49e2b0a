"""Turns the stepper and the models into machine code, and keeps that code on disk.

Each model is compiled apart and called through its address, so a case pays only for the models it
uses and the stepper is the same for every case.
"""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core.cgutils import int32_t, make_anonymous_struct
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from models.grid.dynamics import blocks
from models.grid.dynamics.device import Device, Signals

# Dividing by zero gives a NaN, which the stepper reports. Nothing allocates, so nothing counts references.
# Of the liberties with floats it takes only those that change rounding: NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "fastmath": {"contract", "nsz"}}


Table = NDArray[Any]


def record(**columns: Any) -> np.dtype[np.void]:
    return np.dtype(list(columns.items()), align=True)


def floats(names: Iterable[str]) -> np.dtype[np.void]:
    return record(**dict.fromkeys(names, float))


SIGNALS = floats(field.name for field in fields(Signals))


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let compiled code call this function."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
    return function


for _, _block in inspect.getmembers(blocks, inspect.isfunction):
    helper(_block)


def _call_model(_typing: Any, code: Any, own: Any, x: Any, rate: Any, signals: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, addresses: Any) -> Any:
        pointer = numba.types.voidptr
        target = numba.types.ExternalFunctionPointer(numba.void(pointer, pointer, pointer, pointer), id)
        function = builder.inttoptr(addresses[0], context.get_function_pointer_type(target))
        builder.call(function, [builder.inttoptr(a, context.get_value_type(pointer)) for a in addresses[1:]])
        return context.get_dummy_value()

    return numba.void(*[numba.uintp] * 5), generate


# In compiled code: call a model's method, given its address and those of its four records.
call_model: Callable[[int, int, int, int, int], None] = intrinsic(_call_model)


def _multiply_add(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, numbers: Any) -> Any:
        pair, flags = ir.VectorType(ir.DoubleType(), 2), sorted(_OPTIONS["fastmath"])
        times, plus = partial(builder.fmul, flags=flags), partial(builder.fadd, flags=flags)

        def parts(number: Any, *order: int) -> Any:
            vector = pair(ir.Undefined)
            for lane, part in enumerate(order):
                vector = builder.insert_element(vector, builder.extract_value(number, part), int32_t(lane))
            return vector

        a, b, c = numbers
        along = plus(times(parts(a, 0, 0), parts(b, 0, 1)), parts(c, 0, 1))
        total = plus(times(times(parts(a, 1, 1), pair([-1.0, 1.0])), parts(b, 1, 0)), along)
        lanes = [builder.extract_element(total, int32_t(lane)) for lane in (0, 1)]
        return make_anonymous_struct(builder, lanes, context.get_value_type(signature.return_type))

    return numba.complex128(*[numba.complex128] * 3), generate


# In compiled code: a·b + c, with the real and imaginary parts worked out at once. numba takes them in turn.
multiply_add: Callable[[complex, complex, complex], complex] = intrinsic(_multiply_add)


@cache
def parameter_names(model: type[Device]) -> tuple[str, ...]:
    """What compiled code can read from ``self``: the model's fields, then its properties and constants."""
    derived = inspect.getmembers(model, lambda member: isinstance(member, property | float))
    return tuple(dict.fromkeys([*(field.name for field in fields(model)), *(name for name, _ in derived)]))


@cache
def state_count(model: type[Device]) -> int:
    return len(fields(model.State))


@cache
def model_address(model: type[Device], method: str) -> int:
    """Where the machine code of this method is, in this process."""
    own = numba.from_dtype(floats(parameter_names(model)))
    state = numba.from_dtype(floats(field.name for field in fields(model.State)))
    signature = numba.void(own, state, state, numba.from_dtype(SIGNALS))
    name = f"{model.__name__}.{method}"  # it is inlined in the wrapper that C calls, to save a second call
    return int(_compile(getattr(model, method), name, numba.cfunc, signature, forceinline=True).address)


def compile_loop(function: Callable[..., int | None], arguments: Iterable[Any]) -> Callable[..., int]:
    """Compile for arguments of these types. The result runs without the GIL.

    It does not check its arguments' types, which would cost more than several steps.
    """
    kinds = tuple(map(numba.typeof, arguments))
    loop: Callable[..., int] = _compile(
        function, function.__name__, numba.njit, kinds, nogil=True
    ).get_overload(kinds)
    return loop


def _compile(function: Any, name: str, decorator: Any, signature: Any, **options: Any) -> Any:
    # numba names a cache file after the function and watches only the function's own source file.
    # With a digest in the name, a change to anything else that is compiled in is noticed too.
    digest, here = hashlib.sha256(), Path(__file__).parent
    shared = sorted([*here.glob("*.py"), *here.glob("stepper/*.py")])
    for source in (*shared, Path(inspect.getfile(function))):
        digest.update(source.read_bytes())
    named = FunctionType(function.__code__, function.__globals__)
    named.__qualname__ = f"{name}_{digest.hexdigest()[:12]}"
    try:
        return decorator(signature, cache=True, **_OPTIONS, **options)(named)
    except (RuntimeError, OSError):  # nowhere to keep a cache
        return decorator(signature, **_OPTIONS, **options)(named)
