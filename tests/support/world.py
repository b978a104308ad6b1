from apps.core import configfile

KEY = "acme-key-0123456789-0123456789"
OTHER_KEY = "other-key-0123456789-0123456789"
PROVIDER_KEY = "sk-provider-secret-0123456789"
TRIAGED = {"queue": "billing", "confidence": 0.9}
COST = 55_000  # nano-dollars for the stand-in's usual 31 + 12 tokens on small-1


def apply(**sections):
    return configfile.apply(sections)


def model(name, tier="small", **fields):
    return {"name": name, "tier": tier, "input_usd_per_mtok": 1, "output_usd_per_mtok": 2, **fields}


def hosted(name, standin, *models, **fields):
    return {
        "name": name,
        "kind": "openai-compatible",
        "api_endpoint": f"{standin.url}/v1",
        "api_key": PROVIDER_KEY,
        "models": list(models),
        **fields,
    }


def change(key="triage", **fields):
    apply(capabilities=[{"key": key, **fields}])


def budgets(*rows):
    apply(tenants=[{"slug": "acme", "budgets": list(rows)}])


def add_key(name, **fields):
    secret = f"{name}-key-0123456789-0123456789"
    apply(tenants=[{"slug": "acme", "api_keys": [{"name": name, "key": secret, **fields}]}])
    return secret


def build(standin):
    from tests.standin import Answer

    standin.default = Answer(TRIAGED)
    every_scope = ["infer", "read", "review", "manage"]
    apply(
        providers=[
            hosted(
                "main",
                standin,
                model(
                    "small-1",
                    cached_input_usd_per_mtok="0.10",
                    context_tokens=128_000,
                    max_output_tokens=4096,
                ),
                model("large-1", "large", input_usd_per_mtok=10, output_usd_per_mtok=20),
            )
        ],
        capabilities=[
            {
                "key": "triage",
                "prompt": {"system": "Sort support tickets.", "user": "{{ text }}", "max_tokens": 200},
                "input_schema": {"type": "object", "required": ["text"]},
                "output_schema": {"type": "object", "required": ["queue", "confidence"]},
            },
            {"key": "echo", "prompt": {"user": "{{ text }}"}},
        ],
        tenants=[
            {"slug": "acme", "api_keys": [{"name": "backend", "key": KEY, "scopes": every_scope}]},
            {"slug": "other", "api_keys": [{"name": "backend", "key": OTHER_KEY, "scopes": every_scope}]},
        ],
    )


class Api:
    def __init__(self, http, url, key=KEY):
        self.http, self.url, self.key = http, url, key

    def using(self, key):
        return Api(self.http, self.url, key)

    def request(self, method, path, headers=None, **options):
        url = self.url + (path if path.startswith("/") else f"/api/v1/ai/{path}")
        credential = {"Authorization": f"Bearer {self.key}"} if self.key else {}
        return self.http.request(method, url, headers=credential | (headers or {}), **options)

    def get(self, path, **params):
        return self.request("GET", path, params=params or None)

    def post(self, path, body=None, **options):
        return self.request("POST", path, json=body, **options)

    def complete(self, capability="triage", text="My invoice is wrong", headers=None, **envelope):
        return self.post(
            "complete", {"capability": capability, "input": {"text": text}, **envelope}, headers=headers
        )


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def problem(response, status, code):
    body = ok(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert body["code"] == code, body
    assert body["trace_id"] == response.headers["x-trace-id"]
    return body
