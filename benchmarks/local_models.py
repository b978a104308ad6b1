"""Measure the built-in models on the SMS pack: python -m benchmarks.local_models [--cold] [MODEL ...]

Each model runs in a new process with a new sidecar. Memory is read from /proc, so it shows on Linux only.
"""

import argparse
import asyncio
import json
import os
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import liquid
from ruamel.yaml import YAML

from apps.providers.adapters.local import LocalAdapter, launcher, prepare, store
from apps.providers.wire import ChatRequest, Endpoint, Json, ModelProfile

PACK = Path(__file__).parents[1] / "apps/packs/sms"
COLUMNS = (
    *("model", "intents right", "confidence when right / wrong", "prepare", "first answer"),
    *("classify, median", "draft, median", "on disk", "peak memory"),
)
DRAFTS = ("Yes, I'd love a quote", "How much is a cleaning?", "Can we do Tuesday at 3pm?")


def compact(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def request_for(capability: Json, values: Json) -> ChatRequest:
    """The messages that the pipeline sends, without its database or its rules."""
    prompt, schema = capability["prompt"], capability["output_schema"]
    schema = {
        **schema,
        "properties": {k: v for k, v in schema["properties"].items() if not v.get("readOnly")},
    }
    system = f"{prompt['system']}\n\nAnswer with JSON only, matching this JSON Schema:\n{compact(schema)}"
    turns = [("system", system)]
    for example in prompt.get("examples", ()):
        turns.append(("user", liquid.render(prompt["user"], **example["input"])))
        turns.append(("assistant", compact(example["output"])))
    turns.append(("user", liquid.render(prompt["user"], **values)))
    messages = [{"role": role, "content": content} for role, content in turns]
    return ChatRequest(messages, prompt["max_tokens"], prompt.get("temperature"), output_schema=schema)


def peak_memory() -> str:
    status = Path("/proc", launcher.address().with_suffix(".pid").read_text(), "status")
    if not status.exists():
        return "-"
    return f"{int(status.read_text().split('VmHWM:')[1].split()[0]) * 1024 / 1e9:.1f} GB"


def mean(values: list[float]) -> str:
    return f"{statistics.mean(values):.2f}" if values else "-"


def measure(name: str, cache: str) -> list[str]:
    os.environ["SLUICEGATE_CACHE_DIR"] = cache
    pack = {entry["key"]: entry for entry in YAML(typ="safe").load(PACK / "pack.yaml")["capabilities"]}
    cases = [json.loads(line) for line in (PACK / "evals/sms_classify.jsonl").read_bytes().splitlines()]
    started = time.perf_counter()
    prepare(name)
    preparing = time.perf_counter() - started
    adapter = LocalAdapter(Endpoint("local"))
    seconds: dict[str, list[float]] = {key: [] for key in pack}

    def ask(key: str, values: Json) -> Json:
        request, started = request_for(pack[key], values), time.perf_counter()
        reply = asyncio.run(adapter.complete(request, ModelProfile(name)))
        seconds[key].append(time.perf_counter() - started)
        print(compact(values), reply.text, file=sys.stderr)
        return json.loads(reply.text)

    right: list[float] = []
    wrong: list[float] = []
    for case in cases:
        answer = ask("sms_classify", case["input"])
        (right if answer["intent"] == case["expected"]["intent"] else wrong).append(answer["confidence"])
    for message in DRAFTS:
        ask("sms_generate", {"message": message})
    return [
        Path(name).name,
        f"{len(right)} of {len(cases)}",
        f"{mean(right)} / {mean(wrong)}",
        f"{preparing:.0f} s",
        f"{seconds['sms_classify'][0]:.1f} s",
        f"{statistics.median(seconds['sms_classify']):.2f} s",
        f"{statistics.median(seconds['sms_generate']):.1f} s",
        f"{sum(file.stat().st_size for file in store.built_dir(name).iterdir()) / 1e9:.1f} GB",
        peak_memory(),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=store.MODELS)
    parser.add_argument("--cold", action="store_true", help="download and build again, in a temporary folder")
    arguments = parser.parse_args()
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|", flush=True)
    for name in arguments.models:
        with tempfile.TemporaryDirectory() as cache, ProcessPoolExecutor(1) as process:
            if not arguments.cold:
                # The usual models, but a sidecar of its own.
                (models := store.cache_dir() / "models").mkdir(parents=True, exist_ok=True)
                Path(cache, "models").symlink_to(models)
            print("|", " | ".join(process.submit(measure, name, cache).result()), "|", flush=True)


if __name__ == "__main__":
    main()
