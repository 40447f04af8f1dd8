"""Checks the arguments of public functions against their type annotations.

Python takes ``progressbar="no"`` for True, and ``header=True`` for 1. `checks_types` refuses such values. An annotation
is read as a user would read it, so these pass, and reach the function in the annotated type:

- for a flag: NumPy's booleans, 0 and 1, and None for False
- for a whole number: NumPy's integers and 2.0; for a number, any real one; but for neither True nor False
- for a list: a tuple, an array, an Index, a set or a generator, and one item alone
- for a dict: a Series. Keys are not checked, since names may be years.

Annotations are read at a function's first call, so nothing is added to the time of an import.
"""

import builtins
import inspect
import os
import reprlib
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, wraps
from numbers import Integral, Number, Real
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin

from bayes_sfa.errors import Error
from bayes_sfa.messages import Option
from bayes_sfa.text import listing

Public = TypeVar("Public", bound=Callable[..., Any])

#: Arguments that every function checks itself, with an error that lists their choices or gives an example.
_OWN_EVERYWHERE = {"prob", "on", "given", "part", "of", "by", "labels", "cluster", "inputs", "outputs"}
_OWN_EVERYWHERE |= {"draws", "random_seed", "n_jobs", "scheduler"}
#: What to call a class, where its name would not do.
_CLASS_WORDS = {"Result": "fit", "Verdict": "result of a test or check", "Axes": "matplotlib Axes", "ndarray": "array"}


class WrongTypeError(Error, TypeError):
    """An argument has a type that its function does not take."""


class _MismatchError(Exception):
    """A value does not have a type."""


class _Type(NamedTuple):
    """One alternative of an annotation: its name for one value and for several, and how it reads a value.

    Both functions return the value in this type, or raise `_MismatchError`. `loosely` is tried only when no alternative
    takes the value `strictly`, so that 1 stays a number and None stays None where those are allowed.
    """

    one: str
    several: str
    strictly: Callable[[Any], Any]
    loosely: Callable[[Any], Any] | None = None


def checks_types(*own: str) -> Callable[[Public], Public]:
    """Decorate a public function, or a class for its constructor and its public methods.

    `own` names the arguments that the function checks itself, because its error says more than a general one could.
    Those are passed on unchanged, except that flags become booleans and arrays become lists. They need not match their
    annotations, as when ``random_seed`` is a generator. Such a mismatch still raises `WrongTypeError` in two cases: if
    the function then crashes, and if the value is a boolean or a whole number, such as True for a count or 2 for a
    flag, which Python would accept in silence.
    """

    def decorate(public: Any) -> Any:
        if not isinstance(public, type):
            return _checking(public, own)
        for name, member in list(vars(public).items()):
            if name.startswith("_") and name != "__init__":
                continue
            if isinstance(member, classmethod | staticmethod):
                setattr(public, name, type(member)(_checking(member.__func__, own)))
            elif inspect.isfunction(member):
                setattr(public, name, _checking(member, own))
        return public

    return decorate


def _checking(function: Callable[..., Any], own: Collection[str]) -> Callable[..., Any]:
    @wraps(function)
    def checked(*arguments: Any, **options: Any) -> Any:
        signature = _signature(function)
        by_place = list(arguments)
        left_to_function = []  # the function's own arguments that do not match their annotations

        def read(parameter: str | None, name: str | None, value: Any) -> Any:
            if parameter is None or name is None or parameter not in signature.types:
                return value
            types = signature.types[parameter]
            is_own = _is_own(parameter, types, own)
            if is_own and isinstance(value, Iterator):  # reading it would use it up
                return value
            try:
                converted = _read(value, types)
            except _MismatchError:
                if not is_own:
                    raise _wrong_type(name, value, types) from None
                left_to_function.append((name, value, types))
                return value
            if not is_own:
                return converted
            is_array = hasattr(value, "tolist") and not hasattr(value, "to_dict") and _is_list(value)  # not a Series
            is_flag = value is not None and isinstance(converted, bool)
            return converted if is_array or is_flag else value

        for place, value in enumerate(arguments):
            parameter = signature.by_place[place] if place < len(signature.by_place) else signature.more_by_place
            by_place[place] = read(parameter, parameter, value)
        for name, value in options.items():
            options[name] = read(name if name in signature.names else signature.more_by_name, name, value)

        if not left_to_function:
            return function(*by_place, **options)
        try:
            result = function(*by_place, **options)
        except Error:
            raise
        except (TypeError, ValueError, AttributeError, LookupError) as error:
            raise _wrong_type(*left_to_function[0]) from error
        for name, value, types in left_to_function:
            if isinstance(value, int):
                raise _wrong_type(name, value, types)
        return result

    vars(checked)["checks_types"] = tuple(own)
    return checked


def _is_own(parameter: str, types: tuple[_Type, ...], own: Collection[str]) -> bool:
    """Whether the function checks an argument itself."""
    # `read_table` has a flag called `labels`, which is not the mapping that other functions take under that name.
    return parameter in own or (parameter in _OWN_EVERYWHERE and types != (_FLAG,))


def _wrong_type(name: str, value: Any, types: tuple[_Type, ...]) -> WrongTypeError:
    takes = listing(dict.fromkeys(kind.one for kind in types), None, write=str, last=" or ")
    if isinstance(value, str):
        got = f"the text {reprlib.repr(str(value))}"
    elif value is None or isinstance(value, Number | bytes | list | tuple | set | dict):
        got = reprlib.repr(value)
    else:
        got = _with_article(_CLASS_WORDS.get(type(value).__name__, type(value).__name__))
    return WrongTypeError(Option(name), f" must be {takes}; got {got}.")


# Reading a signature.


class _Signature(NamedTuple):
    """A function's parameters, those that collect the rest (``*`` and ``**``), and the `types` of the checked ones."""

    names: frozenset[str]
    by_place: tuple[str, ...]
    more_by_place: str | None
    more_by_name: str | None
    types: dict[str, tuple[_Type, ...]]


@cache
def _signature(function: Callable[..., Any]) -> _Signature:
    parameters = inspect.signature(function).parameters
    namespace = _Namespace(inspect.unwrap(function).__globals__)

    def named(*kinds: Any) -> tuple[str, ...]:
        return tuple(name for name, parameter in parameters.items() if parameter.kind in kinds)

    types = {}
    for name, parameter in parameters.items():
        annotation = parameter.annotation
        if annotation is parameter.empty or name.startswith("_"):
            continue
        alternatives = _types_of(eval(annotation, {}, namespace) if isinstance(annotation, str) else annotation)
        if _ANYTHING not in alternatives:
            types[name] = alternatives
    kinds = inspect.Parameter
    return _Signature(
        frozenset(named(kinds.POSITIONAL_OR_KEYWORD, kinds.KEYWORD_ONLY)),
        named(kinds.POSITIONAL_ONLY, kinds.POSITIONAL_OR_KEYWORD),
        next(iter(named(kinds.VAR_POSITIONAL)), None),
        next(iter(named(kinds.VAR_KEYWORD)), None),
        types,
    )


class _NotImported:
    """Stands for a class that a module imports only for type checkers, such as Axes. It is known by its name."""

    def __class_getitem__(cls, _: Any) -> type:
        return cls


class _Namespace(dict[str, Any]):
    """A module's names, in which to evaluate its annotations."""

    def __missing__(self, name: str) -> Any:
        return getattr(builtins, name, None) or type(name, (_NotImported,), {})


def _types_of(annotation: Any) -> tuple[_Type, ...]:
    """The alternatives that an annotation allows."""
    if annotation == getattr(sys.modules.get("numpy.typing"), "ArrayLike", ...):
        return (_NUMBERS,)
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin in (Union, UnionType):
        return tuple(kind for argument in arguments for kind in _types_of(argument))
    if origin is Literal:
        return tuple(kind for argument in arguments for kind in _types_of(type(argument)))
    if origin is Any or isinstance(origin, TypeVar):
        return (_ANYTHING,)
    if origin in _SIMPLE:
        return (_SIMPLE[origin],)
    if not isinstance(origin, type):  # an alias that is evaluated on demand
        return _types_of(origin.__value__)
    if origin.__module__ in ("builtins", "collections.abc") and issubclass(origin, Iterable):
        if issubclass(origin, Mapping):
            return (_mapping_of(_types_of(arguments[1] if arguments else Any)),)
        items = [argument for argument in arguments if argument is not ...] or [Any]
        return (_list_of(tuple(kind for item in items for kind in _types_of(item))),)
    return (_instance_of(origin),)


# Reading a value.


def _read(value: Any, types: tuple[_Type, ...]) -> Any:
    """A value in the first of the types that takes it."""
    for reader in [*(kind.strictly for kind in types), *(kind.loosely for kind in types if kind.loosely)]:
        with suppress(_MismatchError):
            return reader(value)
    raise _MismatchError


def _where(holds: Callable[[Any], bool], convert: Callable[[Any], Any] | None = None) -> Callable[[Any], Any]:
    """A reader of the values for which something holds. NumPy's scalars are judged as Python's."""

    def read(value: Any) -> Any:
        plain = value.item() if hasattr(type(value), "item") and getattr(value, "shape", None) == () else value
        if not holds(plain):
            raise _MismatchError
        return value if convert is None else convert(plain)

    return read


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_whole(value: Any) -> bool:
    return _is_number(value) and (isinstance(value, Integral) or float(value).is_integer())


def _is_list(value: Any) -> bool:
    """Whether it has items in one dimension. Text and dicts can be iterated too, but nobody means them as lists."""
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) == 1
    )


def _are_numbers(value: Any) -> bool:
    return isinstance(value, Real) or hasattr(value, "__array__") or _is_list(value)


_ANYTHING = _Type("anything", "values", lambda value: value)
_NUMBERS = _Type("a number or an array of numbers", "numbers", _where(_are_numbers))
_NONE = _Type("None", "None", _where(lambda value: value is None))
_FLAG = _Type(
    "True or False",
    "True or False",
    _where(lambda value: isinstance(value, bool), bool),
    _where(lambda value: value is None or (_is_number(value) and value in (0, 1)), bool),
)
_SIMPLE: dict[Any, _Type] = {
    None: _NONE,
    NoneType: _NONE,
    bool: _FLAG,
    int: _Type("a whole number", "whole numbers", _where(_is_whole, int)),
    float: _Type("a number", "numbers", _where(_is_number)),
    str: _Type("text", "texts", _where(lambda value: isinstance(value, str))),
    os.PathLike: _Type("a path", "paths", _where(lambda value: isinstance(value, os.PathLike))),
}


def _collection_name(container: str, items: tuple[_Type, ...]) -> str:
    return container if _ANYTHING in items else f"{container} of {' or '.join(kind.several for kind in items)}"


def _list_of(items: tuple[_Type, ...]) -> _Type:
    def read(value: Any) -> Any:
        if not _is_list(value):
            raise _MismatchError
        if _ANYTHING in items:  # it may be a column, whose index and categories matter
            return value
        converted = [_read(item, items) for item in value]
        return tuple(converted) if isinstance(value, tuple) else converted

    def read_one_item(value: Any) -> list[Any]:
        if _ANYTHING in items and isinstance(value, bool | Mapping):
            raise _MismatchError
        return [_read(value, items)]

    return _Type(_collection_name("a list", items), _collection_name("lists", items), read, read_one_item)


def _mapping_of(values: tuple[_Type, ...]) -> _Type:
    def read(value: Any) -> Any:
        if not isinstance(value, Mapping):
            raise _MismatchError
        if _ANYTHING in values:
            return value
        return {key: _read(item, values) for key, item in value.items()}

    def read_series(value: Any) -> Any:
        if not (_is_list(value) and hasattr(value, "to_dict")):
            raise _MismatchError
        return read(value.to_dict())

    return _Type(_collection_name("a dict", values), _collection_name("dicts", values), read, read_series)


def _instance_of(kind: type) -> _Type:
    def is_instance(value: Any) -> bool:
        if issubclass(kind, _NotImported):
            return any(parent.__name__ == kind.__name__ for parent in type(value).__mro__)
        if getattr(kind, "_is_protocol", False):
            return all(hasattr(value, name) for name in vars(kind) if not name.startswith("_"))
        return isinstance(value, kind)

    name = _CLASS_WORDS.get(kind.__name__, kind.__name__)
    several = name.replace(" of ", "s of ") if " of " in name else name.removesuffix("s") + "s"
    return _Type(_with_article(name), several, _where(is_instance))


def _with_article(noun: str) -> str:
    return f"an {noun}" if noun[0] in "aeiouAEIOU" else f"a {noun}"
