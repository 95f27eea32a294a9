"""Tensors, their two storage layouts, and the result of a clustering."""

from collections.abc import Callable
from typing import Any

# For the name of a library, the function that makes a BoolTensor of its arrays and tables. Later layers fill it in.
BUILDERS: dict[str, Callable[..., Any]] = {}
