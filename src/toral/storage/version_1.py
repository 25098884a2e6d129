"""All that only version 1 of the model file needs.

Its records are today's, less some fields that have defaults, so its angles are as they were.
"""

from typing import Any

import numpy as np


def upgraded(model: Any) -> Any:
    """Give each automatic estimator in the model the attributes that have been added since."""
    fields = vars(model)
    for part in [step for _, step in fields.get("steps", [])] + [fields.get("estimator_")]:
        if hasattr(part, "get_params"):
            upgraded(part)
    if "view_" in fields:
        # The file names the views of all the angles together, and not of each.
        kinds = {
            {"plane": "plane", "local": "steps"}.get(view, "persistence")
            for view in model.view_.split(", ")
        }
        kind = kinds.pop() if len(kinds) == 1 else "unknown"
        model.found_by_ = np.full(model.n_components_, kind, object)
        model.diagram_view_ = model.view_
    return model
