"""Results as strict JSON."""

import json
import math
from typing import Any

JSON_VERSION = 1
"""Keys may be added within a version; none changes its meaning or goes away."""


def json_text(document: dict[str, Any]) -> str:
    return json.dumps(_finite({"version": JSON_VERSION, **document}), indent=2, allow_nan=False)


def _finite(value: Any) -> Any:
    """JSON has no infinity and no NaN: both become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
