import json

from tests.standin.protocols.chat_completions import ChatCompletions

CATEGORIES = ["harassment", "hate", "illicit", "self-harm", "sexual", "sexual/minors", "violence"]


class Moderations(ChatCompletions):
    """Script it as a classifier: `Answer({"flagged": True, "categories": ["hate"]})`."""

    name = "moderations"

    def accepts(self, http):
        return http.path.endswith("/moderations")

    def parse(self, request):
        request.model = request.body["model"]
        request.messages = [{"role": "user", "content": request.body["input"]}]

    def reply(self, answer, request):
        verdict = json.loads(answer.text)
        hits = {name: name in verdict.get("categories", ()) for name in CATEGORIES}
        result = {
            "flagged": verdict.get("flagged", False),
            "categories": hits,
            "category_scores": {name: 0.98 if hit else 0.01 for name, hit in hits.items()},
            "category_applied_input_types": {name: ["text"] for name in hits},
        }
        return {"id": "modr-standin", "model": request.model, "results": [result]}


PROTOCOL = Moderations()
