"""Bring the manifest of an older model file up to date, one format version at a time."""

from collections.abc import Callable, Iterator
from typing import Any

Node = dict[str, Any]


def migrate(tree: Any, version: int) -> None:
    """In place, from `version` to the present one."""
    for step in _STEPS[version - 1 :]:
        for node in _estimators_in(tree):
            step(node)


def _estimators_in(tree: Any) -> Iterator[Node]:
    """The fitted estimators, each after those that it holds."""
    if isinstance(tree, dict | list):
        for child in list(tree.values() if isinstance(tree, dict) else tree):
            yield from _estimators_in(child)
    if isinstance(tree, dict) and isinstance(tree.get("estimator"), str) and tree.get("fitted"):
        yield tree


def _from_version_1(node: Node) -> None:
    """Version 1 names the views of all the angles together, and not the proposer of each."""
    if node["estimator"] != "toroidal":
        return
    fitted = node["fitted"]
    proposers = {
        {"plane": "plane", "local": "steps"}.get(view, "persistence")
        for view in fitted["view_"].split(", ")
    }
    proposer = proposers.pop() if len(proposers) == 1 else "unknown"
    fitted["found_by_"] = {"strings": [proposer] * fitted["n_components_"]}
    fitted["diagram_view_"] = fitted["view_"]


def _from_version_2(node: Node) -> None:
    """In version 2, what the command knew of time and groups was outside the estimator."""
    fitted = node["fitted"]
    if node["estimator"] == "temporal":
        state = fitted["_state"]["fields"]
        unit = state.pop("time_unit")
        fitted["time_unit_"] = None if unit == "rows" else unit
        state["rate_from_times"] = unit == "s"
    elif node["estimator"] == "prepared":
        unit, file_rate = fitted.pop("time_unit_", None), fitted.pop("file_rate_", None)
        if fitted["estimator_"]["estimator"] == "temporal":
            inner = fitted["estimator_"]["fitted"]
            inner["time_unit_"] = unit
            inner["_state"]["fields"]["rate_from_times"] = file_rate is not None
        if isinstance(column := fitted["read_options_"]["dict"].get("groups"), str):
            fitted["group_column_"] = column


_STEPS: tuple[Callable[[Node], None], ...] = (_from_version_1, _from_version_2)
