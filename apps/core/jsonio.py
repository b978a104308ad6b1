import hashlib
import json
from typing import Any

import orjson
from django.conf import settings

from apps.core.errors import Code, GatewayError
from apps.core.text import storable


def dumps(value: Any, *, sort: bool = False) -> bytes:
    try:
        return orjson.dumps(value, default=str, option=orjson.OPT_SORT_KEYS if sort else None)
    except orjson.JSONEncodeError:
        # A lone surrogate or a huge integer must not cost a call its record.
        text = json.dumps(value, default=str, sort_keys=sort, ensure_ascii=False, separators=(",", ":"))
        return storable(text).encode()


def digest(value: Any) -> str:
    """SHA-256 of the value as compact JSON with sorted keys."""
    return hashlib.sha256(dumps(value, sort=True)).hexdigest()


def parse_body(body: bytes) -> Any:
    try:
        value = orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise GatewayError(Code.invalid_request, f"The body is not valid JSON: {error}.") from None
    if is_too_deep(value):
        raise GatewayError(
            Code.invalid_request,
            f"The JSON is nested more than {settings.MAX_JSON_DEPTH} deep (SLUICEGATE_MAX_JSON_DEPTH).",
        )
    return value


def is_too_deep(value: Any) -> bool:
    level = [value] if isinstance(value, dict | list) else []
    for _ in range(settings.MAX_JSON_DEPTH):
        if not level:
            break
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, dict | list)
        ]
    return bool(level)
