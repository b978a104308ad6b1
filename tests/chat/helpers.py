import json

from tests.support.world import apply

WEATHER = {"type": "function", "function": {"name": "weather", "parameters": {"type": "object"}}}


def events(response):
    assert response.headers["content-type"].startswith("text/event-stream"), response.text
    blocks = [block.split("\n") for block in response.text.split("\n\n") if block.startswith("event: ")]
    return [(name.removeprefix("event: "), json.loads(data.removeprefix("data: "))) for name, data in blocks]


def streamed_text(seen):
    return "".join(data["text"] for name, data in seen if name == "delta")


def turn(role, content):
    return {"role": role, "content": content}


def acme(**fields):
    apply(tenants=[{"slug": "acme", **fields}])
