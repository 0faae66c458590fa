"""A fingerprint of what a kernel is made from: the functions, constants and fields that it reaches.

It follows the names in the bytecode, so it sees a constant's value wherever that came from, and does not see
comments, docstrings, line numbers or the rest of a module. An attribute's name counts for every stage class that
the kernel reaches. That can only add dependencies, and never miss one.
"""

import hashlib
from collections.abc import Callable, Iterable
from enum import Enum
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from quatstream.filters.compiler.stage import Declared

_CONSTANTS = int, float, str, complex, bytes, np.generic, Enum


def _closure(function: FunctionType) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


class _Node:
    """A function, or a class's field or method: its own description, and what it refers to."""

    def __init__(self) -> None:
        self.text = ""
        self.names: set[str] = set()
        self.functions: set[FunctionType] = set()
        self.classes: set[type[Declared]] = set()

    def describe(self, value: Any) -> str:
        """The same in every process. The functions and stage classes in `value` are noted, to be followed."""
        if value is None or isinstance(value, _CONSTANTS):
            return repr(value)
        value = getattr(value, "py_func", value)  # Of a function under `numba.njit`.
        if isinstance(value, (tuple, list)):
            return f"{getattr(value, '_fields', '')}({', '.join(map(self.describe, value))})"
        if isinstance(value, frozenset):
            return str(sorted(map(self.describe, value)))
        if isinstance(value, np.ndarray):
            return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        if isinstance(value, CodeType):
            return self.describe_code(value)
        if isinstance(value, FunctionType):
            self.functions.add(value)
            bound = [cell for cell in _closure(value) if not isinstance(cell, FunctionType)]
            return f"{value.__module__}.{value.__qualname__}{self.describe(bound)}"
        if isinstance(value, type) and issubclass(value, Declared):
            self.classes.add(value)
        elif isinstance(value, type) and issubclass(value, Enum):
            return repr(list(value))
        named = value if hasattr(value, "__name__") else type(value)
        return f"{getattr(named, '__module__', '')}.{named.__name__}"

    def describe_code(self, code: CodeType, docstring: str | None = None) -> str:
        self.names.update(code.co_names)
        constants = [None if constant is docstring else constant for constant in code.co_consts]
        bytecode = (code.co_code + code.co_exceptiontable).hex()
        return f"{bytecode} {code.co_varnames} {code.co_names} {self.describe(constants)}"

    def describe_namespace(self, namespace: dict[str, Any], seen: tuple[ModuleType, ...] = ()) -> str:
        """What the code's names mean among these globals, and in the modules among them, as in `limits.WIDTH`."""
        found = []
        for name in sorted(self.names & namespace.keys()):
            value = namespace[name]
            found.append(f"{name}={self.describe(value)}")
            if isinstance(value, ModuleType) and value is not np and value not in seen:
                found.append(self.describe_namespace(vars(value), (*seen, value)))
        return " ".join(found)


@cache
def _function(function: FunctionType) -> _Node:
    node = _Node()
    code = node.describe_code(function.__code__, function.__doc__)
    given = node.describe([_closure(function), function.__defaults__, list(function.__annotations__.items())])
    text = f"{code} {given} {sorted(vars(function))} {node.describe_namespace(function.__globals__)}"
    node.text = f"{function.__module__}.{function.__qualname__} {hashlib.sha256(text.encode()).hexdigest()}"
    return node


@cache
def _members(cls: type[Declared]) -> frozenset[str]:
    return frozenset(cls.fields).union(*map(vars, cls.__mro__))


@cache
def _member(cls: type[Declared], name: str) -> _Node:
    """Settings, and sizes that are functions of them, are read from the plan: their values are no part of the code."""
    node, member = _Node(), getattr(cls, name, None)
    facts = [cls, name, hasattr(cls, "__final__"), member if isinstance(member, FunctionType) else None]
    if field := cls.fields.get(name):
        sizes = ["varies" if callable(size) else size for size in (field.length, field.width)]
        facts += [field.role, field.kind, field.owner.__name__, field.slot, field.offset, sizes]
    node.text = node.describe(facts)
    return node


def reached(function: Callable[..., Any], classes: Iterable[type[Declared]]) -> set[_Node]:
    """`classes` are those of the stages that it is given."""
    root = _Node()
    root.describe([function, *classes])
    nodes, latest = {root}, {root}
    names, stages = set[str](), set[type[Declared]]()
    while latest:
        found = set[_Node]()
        for node in latest:
            names |= node.names
            stages |= node.classes
            found.update(map(_function, node.functions))
        found.update(_member(cls, name) for cls in stages for name in names & _members(cls))
        latest = found - nodes
        nodes |= latest
    return nodes


def fingerprint(function: Callable[..., Any], classes: Iterable[type[Declared]]) -> str:
    texts = sorted(node.text for node in reached(function, classes))
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()
