"""What higher apps add to a gate's life. Each runs inside the transaction that opens or closes it."""

from collections.abc import Callable
from typing import Any

from apps.hitl.models import Gate

# (gate, edited output) -> the output to approve, with derived fields. Raises GatewayError if it is invalid.
edit_checks: list[Callable[[Gate, Any], Any]] = []
# (gate) -> why it may no longer be approved, or ""
vetoes: list[Callable[[Gate], str]] = []
opened: list[Callable[[Gate], None]] = []
closed: list[Callable[[Gate], None]] = []
