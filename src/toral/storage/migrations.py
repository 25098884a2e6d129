"""Bring the manifest of an older model file up to date, one format version at a time."""

from collections.abc import Callable, Iterator
from typing import Any

from toral.summary.evidence import NOT_RECORDED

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
    """In version 2, what the command knew of time and groups was outside the estimator.

    It also has no findings, but a series has a like record for each angle.
    """
    fitted = node["fitted"]
    if node["estimator"] == "temporal":
        state = fitted["_state"]["fields"]
        unit = state.pop("time_unit")
        fitted["time_unit_"] = None if unit == "rows" else unit
        state["rate_from_times"] = unit == "s"
        motions = [*state.pop("motions")["tuple"], *filter(None, [state.pop("runner_up")])]
        alpha, n_angles = node["params"]["alpha"], fitted["n_components_"]
        findings = [_finding(m["fields"], j < n_angles, alpha) for j, m in enumerate(motions)]
        state["findings"] = {"tuple": findings}
        state["model"] = state.pop("course")
        _model_from_version_2(state["model"]["fields"])
    elif node["estimator"] == "prepared":
        unit, file_rate = fitted.pop("time_unit_", None), fitted.pop("file_rate_", None)
        if fitted["estimator_"]["estimator"] == "temporal":
            inner = fitted["estimator_"]["fitted"]
            inner["time_unit_"] = unit
            inner["_state"]["fields"]["rate_from_times"] = file_rate is not None
        if isinstance(column := fitted["read_options_"]["dict"].get("groups"), str):
            fitted["group_column_"] = column


def _from_version_3(node: Node) -> None:
    """Up to version 3, a rate of 1 stands for none. A pipeline also holds an unfitted estimator."""
    for estimator in (node, node["params"].get("estimator")):
        is_temporal = isinstance(estimator, dict) and estimator.get("estimator") == "temporal"
        if is_temporal and _number(estimator["params"]["rate"] or 0) == 1:
            estimator["params"]["rate"] = None


def _model_from_version_2(fields: Node) -> None:
    """Its rhythms are only waveforms."""
    rhythms = fields["rhythms"]["tuple"]
    rhythms[:] = [{"record": "version_2_rhythm", "fields": {"waveform": r}} for r in rhythms]
    if fields["walk"] is not None:
        walk = fields["walk"]["fields"]
        walk["dynamics"] = walk.pop("chain")


def _finding(motion: Node, is_angle: bool, alpha: Any) -> Node:
    """From version 2's record of an angle, or of the best candidate after a miss."""
    p_value, flaw = 1.0 if motion["flaw"] else _number(motion["p_value"]), motion["flaw"]
    verdict = "accepted" if p_value <= _number(alpha) else "guess"
    fields = {
        "found_by": motion["found_by"],
        "test": "",
        "p_value": p_value,
        "share": min(max(_number(motion["share"]), 0), 1) if is_angle else {"float": "nan"},
        "verdict": verdict if is_angle else "rejected",
        "reason": f"{flaw[0].upper()}{flaw[1:]}." if flaw else NOT_RECORDED,
        "period": motion["period"],
        "steady": motion["rigid"],
    }
    return {"record": "finding", "fields": fields}


def _number(node: Any) -> float:
    while isinstance(node, dict):
        node = node.get("scalar", node.get("float"))
    return float(node)


_STEPS: tuple[Callable[[Node], None], ...] = (_from_version_1, _from_version_2, _from_version_3)
