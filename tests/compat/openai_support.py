"""What the tests of the OpenAI routes share."""

import json

from tests.standin.protocol import Frames, event
from tests.standin.protocols.responses import Responses, typed
from tests.support.world import apply, hosted, model

MODEL = "vendor/any-1"


class WholeResponses(Responses):
    """Also the short forms of input that clients send, and the events that only their SDKs read."""

    def parse(self, request):
        body, given = request.body, request.body["input"]
        items = [{"role": "user", "content": given}] if isinstance(given, str) else given
        request.body = body | {"input": [{"type": "message"} | item for item in items]}
        super().parse(request)
        request.body = body

    def usage(self, answer):
        return super().usage(answer) | {"total_tokens": answer.input_tokens + answer.output_tokens}

    def stream(self, answer, request):
        opening, content, closing = super().stream(answer, request)
        for index, item in enumerate(self.reply(answer, request)["output"]):
            if item["type"] != "function_call":
                opening.append(typed("output_item.added", item=item | {"content": []}, output_index=index))
            if item["type"] == "message":
                part = item["content"][0] | {"text": ""}
                opening.append(typed("content_part.added", item_id=item["id"], output_index=index, part=part))
        numbers = iter(range(len(opening + content + closing)))

        def numbered(frame):
            data = json.loads(frame.partition(b"data: ")[2])
            return event(data | {"sequence_number": next(numbers), "content_index": 0}, data["type"])

        return Frames(*([*map(numbered, frames)] for frames in (opening, content, closing)))


def serve_as(standin, monkeypatch, kind, path="/v1", quirks=None, **fields):
    """Adds MODEL, on a provider of this kind."""
    protocols = [WholeResponses() if type(one) is Responses else one for one in standin._protocols]
    monkeypatch.setattr(standin, "_protocols", protocols)
    served = model(MODEL, quirks=quirks or {}, max_output_tokens=2000)
    apply(providers=[hosted("any", standin, served, kind=kind, api_endpoint=standin.url + path, **fields)])
