"""Fitted estimators as a tree of JSON values and a list of arrays, and back."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib import import_module
from inspect import get_annotations
from typing import Any, get_args

import numpy as np

from toral.model.emissions.kinds import noise_kinds
from toral.storage.tags import ESTIMATORS, RECORDS

_PRIVATE = ("_state", "_sklearn_output_config")


class UnknownTagError(ValueError):
    """The file names a kind of object that is not in the table of tags."""


@cache
def _class_at(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def _tag_of(value: object, table: Mapping[str, str]) -> str | None:
    kind = type(value)
    for tag, path in table.items():
        if path.endswith(f".{kind.__name__}") and _class_at(path) is kind:
            return tag
    return None


@cache
def record_classes() -> dict[str, Callable[..., Any]]:
    """Of the present format version, by their tags."""
    return {tag: _class_at(path) for tag, path in RECORDS.items()} | noise_kinds()


def _declared_classes(owner: Any) -> dict[str, Any]:
    """For each field of a class, the dataclass that its annotation names, if any."""

    def dataclass_in(annotation: Any) -> Any:
        inner = filter(None, map(dataclass_in, get_args(annotation)))
        return annotation if is_dataclass(annotation) else next(inner, None)

    bases = reversed(owner.__mro__) if isinstance(owner, type) else ()
    return {name: dataclass_in(a) for base in bases for name, a in get_annotations(base).items()}


def _is_fitted_attribute(name: str) -> bool:
    return name in _PRIVATE or (name.endswith("_") and not name.startswith("_"))


def encode(model: object) -> tuple[Any, dict[str, np.ndarray]]:
    """The tree, and the arrays by the names under which it refers to them."""
    arrays: dict[str, np.ndarray] = {}
    names: dict[int, str] = {}
    tags = {kind: tag for tag, kind in record_classes().items()}

    def each(items: Mapping[str, Any]) -> dict[str, Any]:
        return {key: node(value, key) for key, value in items.items()}

    def node(value: Any, where: str) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "iufb":
            return {"scalar": node(value.item(), where), "dtype": value.dtype.name}
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufbcU":
            name = names.setdefault(id(value), f"arrays/{len(arrays)}.npy")
            arrays[name] = value
            return {"array": name}
        if isinstance(value, np.ndarray) and all(isinstance(item, str) for item in value):
            return {"strings": value.tolist()}
        if isinstance(value, tuple | list | range):
            kind = "tuple" if isinstance(value, tuple) else "list"
            return {kind: [node(item, where) for item in value]}
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            return {"dict": each(value)}
        if is_dataclass(value) and type(value).__module__.startswith("toral."):
            content = each({field.name: getattr(value, field.name) for field in fields(value)})
            tag = tags.get(type(value))
            return {"fields": content} if tag is None else {"record": tag, "fields": content}
        if tag := _tag_of(value, ESTIMATORS):
            fitted = {k: v for k, v in sorted(vars(value).items()) if _is_fitted_attribute(k)}
            params = each(value.get_params(deep=False))
            return {"estimator": tag, "params": params, "fitted": each(fitted)}
        raise ValueError(_cannot_save(value, where))

    return node(model, "model"), arrays


def _cannot_save(value: object, where: str) -> str:
    if callable(value):
        return (
            f"{where} is a function, and a model file holds no code. Use a metric's name, or "
            "fit on precomputed distances."
        )
    if hasattr(value, "get_params"):
        known = ", ".join(path.rpartition(".")[2] for path in ESTIMATORS.values())
        return f"A {type(value).__name__} cannot be saved. A model may be made of: {known}."
    return f"{where} holds a {type(value).__name__}, which cannot be saved. Use plain numbers."


def decode(
    tree: Any, load_array: Callable[[str], np.ndarray], records: Mapping[str, Callable[..., Any]]
) -> Any:
    """`records` are what takes the fields of each tag."""
    array = cache(load_array)

    def each(items: Mapping[str, Any], owner: Any = None) -> dict[str, Any]:
        declared = _declared_classes(owner)
        return {key: value(item, declared.get(key)) for key, item in items.items()}

    def known(tag: str, table: Mapping[str, Any]) -> Any:
        if tag not in table:
            raise UnknownTagError(tag)
        return table[tag]

    def value(node: Any, declared: Any = None) -> Any:
        match node:
            case None | bool() | int() | float() | str():
                return node
            case {"scalar": number, "dtype": str(dtype)} if np.dtype(dtype).kind in "iufb":
                return np.dtype(dtype).type(value(number))
            case {"float": "nan" | "inf" | "-inf" as text}:
                return float(text)
            case {"array": str(name)}:
                return array(name)
            case {"strings": list(items)}:
                return np.array([str(item) for item in items], dtype=object)
            case {"tuple": list(items)}:
                return tuple(value(item, declared) for item in items)
            case {"list": list(items)}:
                return list(map(value, items))
            case {"dict": dict(items)}:
                return each(items)
            case {"record": str(tag), "fields": dict(items)}:
                return (kind := known(tag, records))(**each(items, kind))
            case {"fields": dict(items)} if declared is not None:
                return declared(**each(items, declared))
            case {"estimator": str(tag), "params": dict(params), "fitted": dict(fitted)}:
                if not all(map(_is_fitted_attribute, fitted)):
                    raise ValueError(f"{tag} has attributes that fitting does not set")
                params = each(params)
                if params.get("memory") is not None:
                    params["memory"] = None  # A Pipeline's cache is a folder of pickles.
                estimator = _class_at(known(tag, ESTIMATORS))(**params)
                vars(estimator).update(each(fitted, type(estimator)))
                return estimator
        raise ValueError(f"unknown entry {str(node)[:40]!r}")

    return value(tree)
