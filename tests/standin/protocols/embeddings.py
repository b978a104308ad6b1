"""Every vendor's embedding call. A text's vector starts with its length, so tests can check the order."""

from tests.standin.protocol import Protocol


class Embeddings(Protocol):
    name = "embeddings"

    def accepts(self, http):
        return http.path.endswith(
            ("/embeddings", "/api/embed", ":batchEmbedContents", ":embedContent", ":predict")
        )

    def parse(self, request):
        body = request.body
        request.model = body.get("model") or request.path.rpartition("/")[2].partition(":")[0]
        contents = [
            item["content"]
            for item in body.get("requests") or body.get("instances") or [body]
            if "content" in item
        ]
        texts = body.get("input") or [c if isinstance(c, str) else c["parts"][0]["text"] for c in contents]
        request.messages = [{"role": "user", "content": text} for text in texts]

    def reply(self, answer, request):
        body, tokens = request.body, answer.input_tokens if answer.usage else None
        config = body.get("parameters") or body.get("embedContentConfig") or body.get("requests", [body])[0]
        size = config.get("dimensions") or config.get("outputDimensionality") or 4
        vectors = [[len(message["content"]), *[0.5] * (size - 1)] for message in request.messages]
        google_usage = {"usageMetadata": {"promptTokenCount": tokens}}
        if request.path.endswith("/embeddings"):
            data = [{"index": index, "embedding": vector} for index, vector in enumerate(vectors)]
            return {"data": data[::-1], "usage": {"prompt_tokens": tokens}}
        if request.path.endswith("/api/embed"):
            return {"embeddings": vectors, "prompt_eval_count": tokens}
        if "instances" in body:
            statistics = {"token_count": tokens}
            return {"predictions": [{"embeddings": {"values": v, "statistics": statistics}} for v in vectors]}
        if "requests" in body:
            return {"embeddings": [{"values": vector} for vector in vectors], **google_usage}
        return {"embedding": {"values": vectors[0]}, **google_usage}

    def error(self, failure):
        return {"error": {"message": failure.message, "code": failure.code}}


PROTOCOL = Embeddings()
