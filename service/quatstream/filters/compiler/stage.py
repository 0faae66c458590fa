"""How a stage is declared. It is a class like a dataclass, whose methods are compiled when a kernel calls them.

    class Smooth(Stage, key="smooth"):  # its state is stored as "smooth.level", whatever the class is called
        samples: Samples                # given: a column of an earlier stage (or a table, as an array)
        rate: float                     # given: a setting
        smoothed: Samples = column()    # one item for each sample of the tile, for later stages
        level: Vector = state()         # zero at the start, and kept in snapshots

        def run(self, tile: Tile) -> None:
            for i in range(tile.count):
                self.level += self.rate * (self.samples[i] - self.level)
                self.smoothed[i] = self.level

A field that is annotated with another stage's class is a part. A property with a numeric annotation is worked
out once, in Python, and is a setting like the others. A call to an abstract or `@virtual` method reaches the
subclass at hand, which is compiled on its own; that of a `@final` class is merged in. Any other method is merged into
its callers, and so cannot be overridden.

Numba takes no keyword arguments or `:=` in such code.
"""

import inspect
from abc import ABC
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, ClassVar, Literal, Self, TypeVar, dataclass_transform, get_origin

from quatstream.filters.compiler.diagnostics import StageError, mistake
from quatstream.filters.compiler.spans import SPANS
from quatstream.filters.compiler.vectors import Vector

F = TypeVar("F", bound=Callable[..., Any])
Size = int | Callable[[Any], int]
"""A number, or a function of the stage."""

SLOTS = 5
"""Numbers in a plan's record for each field."""
_SPAN_SIZE = 8
_NUMERIC = (int, float, bool, Vector)


class Role(Enum):
    SETTING = auto()
    INPUT = auto()
    PART = auto()
    METHOD = auto()
    STATE = auto()
    SCRATCH = auto()
    COLUMN = auto()


@dataclass(frozen=True)
class Field:
    role: Role
    length: Size | None = None
    width: Size = 1
    past: Size = 0
    signed: bool = True
    most: Size | None = None
    key: str = ""
    """Its name in snapshots."""
    name: str = ""
    kind: Any = None
    owner: Any = None
    slot: int = 0
    """Where its numbers start in the stage's record."""
    offset: int | None = None
    """Where it lies in the stage's memory, if that is the same for every instance."""

    def pitch(self, stage: "Declared | None") -> int:
        """Values in one item."""
        if self.kind in SPANS:
            return SPANS[self.kind].pitch or resolved(self.width, stage)
        return 4 if self.kind is Vector else 1

    def size(self, stage: "Declared | None") -> int:
        """Values in the whole of a field of state or scratch."""
        if self.length is None:
            return _SPAN_SIZE if self.kind in SPANS else self.pitch(stage)
        return resolved(self.length, stage) * self.pitch(stage)


def resolved(size: Size, stage: Any) -> int:
    return size if isinstance(size, int) else int(size(stage))


def whole_vectors(count: int) -> int:
    return -(-count // 8) * 8


def state(
    length: Size | None = None,
    width: Size = 1,
    *,
    signed: bool = True,
    most: Size | None = None,
    key: str = "",
    init: Literal[False] = False,
) -> Any:
    """What the stage remembers. A snapshot is refused unless it is finite, and as `signed` and `most` say.

    An `int` is never below zero. One that is used as an index must declare its `most`. Snapshots hold
    it under its name, so a field that is renamed gives the old one as its `key`.
    """
    return Field(Role.STATE, length, width, signed=signed, most=most, key=key)


def scratch(length: Size | None = None, width: Size = 1, *, init: Literal[False] = False) -> Any:
    """Room to work in, which holds rubbish at the start of a call. A span with no length refers to another."""
    return Field(Role.SCRATCH, length, width)


def column(width: Size = 1, *, past: Size = 0, key: str = "", init: Literal[False] = False) -> Any:
    """An item for each sample of the tile. Those of the `past` samples before it are kept, as state."""
    return Field(Role.COLUMN, None, width, past, key=key)


def virtual(method: F) -> F:
    """Let subclasses override this method. Kernels call it through a pointer, as they do an abstract one."""
    method.is_virtual = True  # type: ignore[attr-defined]
    return method


def python_only(method: F) -> F:
    """Mark a method that no kernel calls, so that subclasses may override it."""
    method.is_python_only = True  # type: ignore[attr-defined]
    return method


def runs_in_python(cls: type, name: str) -> bool:
    return any(hasattr(vars(base).get(name), "is_python_only") for base in cls.__mro__)


def _check_inheritance(cls: "type[Declared]") -> None:
    """Refuse what would work in Python and not in a kernel, which knows a part only by its declared class."""
    base, *others = (base for base in cls.__bases__ if issubclass(base, Declared))
    if others:
        raise StageError(f"{cls.__name__} has two bases with fields; make {others[0].__name__} a part of it")
    if hasattr(base, "__final__"):
        raise StageError(
            f"{cls.__name__} extends {base.__name__}, whose methods are merged in; remove its @final"
        )
    for name in dir(base):
        old, new = getattr(base, name, None), getattr(cls, name, None)
        if new is old or not inspect.isfunction(old) or name.startswith("__") or runs_in_python(base, name):
            continue
        problem = f"{cls.__name__}.{name} overrides {old.__qualname__}"
        if not inspect.isfunction(new):
            raise StageError(f"{problem} with something that is no method; give it another name")
        if name not in base.fields:
            fix = f"Put `@virtual` on {old.__qualname__}, or `@python_only` if no kernel calls it."
            raise mistake(
                f"{problem}, which kernels would call in its place", new, new.__code__.co_firstlineno, fix
            )
        if new.__code__.co_argcount != old.__code__.co_argcount:
            fix = f"Give it the parameters of {old.__qualname__}."
            raise mistake(f"{problem} with other parameters", new, new.__code__.co_firstlineno, fix)


def _may_replace(new: Field, old: Field) -> bool:
    """Inherited code must find the field where and as it was. A part may narrow its class."""
    if new.role is not old.role or new.role in (Role.STATE, Role.SCRATCH, Role.COLUMN):
        return False
    return issubclass(new.kind, old.kind) if new.role is Role.PART else new.kind is old.kind


@dataclass(frozen=True)
class Column:
    """A stage's column, as other stages are given it. As much of its past is kept as any of them needs."""

    stage: Any
    field: Field
    delay: int = 0
    reach: int = 0

    def ago(self, samples: int) -> "Column":
        """The same column, with item i that of `samples` earlier. Before the stream there are zeros."""
        return replace(self, delay=self.delay + samples)

    def with_past(self, samples: int) -> "Column":
        """The same column, which may be indexed from -`samples` on."""
        return replace(self, reach=max(self.reach, samples))


@dataclass_transform(kw_only_default=True, field_specifiers=(state, scratch, column))
class Declared(ABC):  # noqa: B024
    """Gathers a class's fields."""

    fields: ClassVar[dict[str, Field]] = {}
    fixed_sizes: ClassVar[dict[Role, int]] = {Role.STATE: 0, Role.SCRATCH: 0}
    """Of the fields that have an `offset`."""

    def __init_subclass__(cls) -> None:
        _check_inheritance(cls)
        cls.fields, cls.fixed_sizes = dict(cls.fields), dict(cls.fixed_sizes)
        for name, kind in inspect.get_annotations(cls).items():
            if ClassVar not in (kind, get_origin(kind)):
                cls._declare(name, kind, vars(cls).get(name))
        for name, member in vars(cls).items():
            if field := cls.fields.get(name):
                if inspect.isfunction(member) and field.role is not Role.METHOD:
                    raise StageError(
                        f"{cls.__name__}.{name} hides a field of {field.owner.__name__}; rename it"
                    )
                continue
            is_virtual = getattr(member, "__isabstractmethod__", False) or hasattr(member, "is_virtual")
            if is_virtual and not isinstance(member, property):
                cls._declare(name, member, Field(Role.METHOD))
            elif isinstance(member, property) and (kind := member.fget.__annotations__["return"]) in _NUMERIC:
                cls._declare(name, kind, None)

    @classmethod
    def _declare(cls, name: str, kind: Any, field: Any) -> None:
        if not isinstance(field, Field):
            field = Field(
                Role.INPUT if kind in SPANS else Role.PART if issubclass(kind, Declared) else Role.SETTING
            )
        slot = cls.fields[name].slot if name in cls.fields else SLOTS * len(cls.fields)
        field = replace(field, key=field.key or name, name=name, kind=kind, owner=cls, slot=slot)
        if (old := cls.fields.get(name)) and not _may_replace(field, old):
            raise StageError(
                f"{cls.__name__}.{name} redeclares a field of {old.owner.__name__}; give it another name"
            )
        if field.role in cls.fixed_sizes and not callable(field.length) and not callable(field.width):
            size = field.size(None)
            boundary = 1 if size == 1 else 4 if size == 4 else 8
            offset = -(-cls.fixed_sizes[field.role] // boundary) * boundary
            # A span of scratch is padded, for stores of whole vectors.
            is_padded = field.role is Role.SCRATCH and field.length is not None
            cls.fixed_sizes[field.role] = whole_vectors(offset + size) if is_padded else offset + size
            field = replace(field, offset=offset)
        cls.fields[name] = field

    def __init__(self, **given: Any) -> None:
        for name, field in self.fields.items():
            default = getattr(type(self), name, given)
            if field.role is Role.COLUMN:
                setattr(self, name, Column(self, field))
            elif name in given:
                if field.role is Role.PART and not isinstance(given[name], field.kind):
                    raise StageError(f"{type(self).__name__}.{name} must be a {field.kind.__name__}")
                setattr(self, name, given.pop(name))
            elif default is given:
                raise TypeError(f"{type(self).__name__} needs {name}")
        if given:
            raise TypeError(f"{type(self).__name__} has no field {min(given)}")


class Part(Declared):
    """A piece of a stage, with state of its own, whose methods the stage calls."""

    key: ClassVar[str] = ""
    """What snapshots call a part of this class. One with state or columns needs this, or `named`."""
    _name = ""

    def __init_subclass__(cls, key: str = "") -> None:
        super().__init_subclass__()
        cls.key = key

    @python_only
    def named(self, name: str) -> Self:
        """Snapshots call this part by this name, in place of its class's key: for a class that a chain has twice."""
        self._name = name
        return self

    @property
    def name(self) -> str:
        return self._name or self.key

    @python_only
    def key_of(self, field: str) -> str:
        """What snapshots call one of its fields."""
        return f"{self.name}.{self.fields[field].key}"

    @python_only
    def nanoseconds(self) -> float:
        """A rough cost of one sample, without its parts'. The server limits frames by it."""
        return 2.0

    @python_only
    def metrics(self) -> dict[str, Any]:
        """What it adds to the filter's metrics. This runs in Python, where `self` shows the state."""
        return {}
