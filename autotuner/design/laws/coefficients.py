"""A controller as plain numbers, for building it in a PLC. docs/model-based-control.md has the equations."""

import math
from typing import Any

from autotuner.control.law import Controller, Law
from autotuner.control.predictive import PredictiveLaw


def coefficients(controller: Controller | PredictiveLaw) -> dict[str, Any]:
    if isinstance(controller, PredictiveLaw):
        named = {key: getattr(controller, key) for key in ("scan", "horizons", "memory", "weights")}
        return {"law": "predictive", "lambda": controller.closed_loop, **named, "steps": controller.steps.tolist()}
    if not isinstance(controller, Law):
        return {"law": "pid", **controller.as_dict()}
    law = controller
    filters = {key: getattr(law, key).as_dict() for key in ("model", "inverse", "correction")}
    found = {"law": law.name, **law.as_dict(), "scan": law.scan, "plant": law.plant.as_dict(), **filters}
    if law.name == "smith" and len(law.plant.poles):
        # The reference block's PI, which together with the model is this very law.
        pole = math.exp(law.plant.poles[0].real * law.scan)
        found["pi"] = {"kp": law.kp * pole, "ti": law.scan * pole / (1 - pole)}
    return found
