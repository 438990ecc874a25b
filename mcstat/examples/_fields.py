"""The field that holds an example's data."""

from typing import Any

import attrs
import numpy as np


def data(*default: Any) -> Any:
    return attrs.field(default=default, converter=np.array)
