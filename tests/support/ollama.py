"""A real Ollama server of our own, with a small real model that is imported once per user."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import httpx
import pytest

from tests.support.servers import environment, eventually, free_port, running

MODEL = "smollm2-greedy"  # a changed Modelfile needs a new name, as the import is cached
SOURCE = "HuggingFaceTB/SmolLM2-135M-Instruct"
FILES = ["config.json", "model.safetensors", "tokenizer.json", "tokenizer_config.json"]
MODELFILE = '''FROM .
TEMPLATE """{{ range .Messages }}<|im_start|>{{ .Role }}
{{ .Content }}<|im_end|>
{{ end }}<|im_start|>assistant
"""
PARAMETER stop <|im_end|>
PARAMETER top_k 1
'''
HOME = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sluicegate-tests" / "ollama-home"


@contextlib.contextmanager
def real_ollama(context_tokens):
    """Yields the server's URL."""
    binary = os.environ.get("OLLAMA_BINARY") or shutil.which("ollama")
    if not binary:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("No Ollama on PATH or in OLLAMA_BINARY")
    HOME.mkdir(parents=True, exist_ok=True)
    url = f"http://127.0.0.1:{free_port()}"
    settings = {
        "HOME": str(HOME),
        "OLLAMA_MODELS": str(HOME / "models"),
        "OLLAMA_HOST": url,
        "OLLAMA_NO_CLOUD": "1",
        "OLLAMA_CONTEXT_LENGTH": str(context_tokens),
        "OLLAMA_NOPRUNE": "1",  # another run may be importing
    }
    with running(binary, "serve", **settings) as server:

        def listing():
            assert server.popen.poll() is None, server.log
            with contextlib.suppress(httpx.TransportError):
                return httpx.get(f"{url}/api/tags", trust_env=False).json()

        if not any(model["name"] == f"{MODEL}:latest" for model in eventually(listing)["models"]):
            _import_model(binary, settings)
        yield url


def _import_model(binary, settings):
    from huggingface_hub import hf_hub_download

    with tempfile.TemporaryDirectory() as folder:
        for name in FILES:
            hf_hub_download(SOURCE, name, local_dir=folder)
        Path(folder, "Modelfile").write_text(MODELFILE)
        done = subprocess.run(
            [binary, "create", MODEL], cwd=folder, env=environment(**settings), capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
