"""Strict JSON, which every parser reads: no NaN, no Infinity, and a format number."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from inlm_fem.support.atomic import atomic_write
from inlm_fem.support.errors import InputError

FORMAT = 1


def plain(value: Any) -> Any:
    """`value` in JSON's own types. A number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    return str(value)


def write_json(path: Path, content: Mapping[str, Any] | list[Mapping[str, Any]]) -> None:
    """Write an object, or a list of objects, each with the format number."""
    if isinstance(content, Mapping):
        stamped: Any = {"format": FORMAT, **content}
    else:
        stamped = [{**entry, "format": FORMAT} for entry in content]
    text = json.dumps(plain(stamped), indent=2, allow_nan=False)
    with atomic_write(path) as file:
        file.write(text.encode() + b"\n")


def read_json(path: str | Path) -> dict[str, Any]:
    """Read an object that `write_json` wrote, in this release or an earlier one."""
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a JSON file, or a damaged one ({error})") from None
    if not isinstance(content, dict) or not isinstance(content.get("format"), int):
        raise InputError(f"{path}: not written by inlm_fem (it has no 'format' number)")
    if content["format"] > FORMAT:
        raise InputError(
            f"{path}: has format {content['format']}, and this release reads up to {FORMAT}. "
            "Upgrade inlm_fem to open it"
        )
    return content
