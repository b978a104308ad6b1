"""Which models there are, where they are kept, and getting one ready exactly once."""

import hashlib
import os
import re
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from apps.providers.wire import Fault, ProviderError

SMALLEST_MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
MEDIUM_MODEL = "HuggingFaceTB/SmolLM2-360M-Instruct"
LARGEST_MODEL = "HuggingFaceTB/SmolLM2-1.7B-Instruct"
MODELS = (SMALLEST_MODEL, MEDIUM_MODEL, LARGEST_MODEL)
DEFAULT_MODEL = LARGEST_MODEL
CONTEXT_TOKENS = 8192

# Raise this when the graph or the sidecar's messages change, so that two versions never share either.
FORMAT = 1
EXTRA = ("huggingface_hub", "llguidance", "numpy", "onnx", "onnxruntime", "tokenizers")


def is_installed() -> bool:
    return all(find_spec(module) for module in EXTRA)


def cache_dir() -> Path:
    return (
        Path(os.environ.get("SLUICEGATE_CACHE_DIR") or user_cache_path("sluicegate")).expanduser().absolute()
    )


def unavailable(reason: str) -> ProviderError:
    return ProviderError(
        Fault.UNKNOWN_MODEL,
        f"The built-in model is not available: {reason.rstrip('.')}. "
        "You can set a provider key (such as OPENAI_API_KEY) or use Ollama instead.",
    )


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def chosen_folder(name: str) -> Path | None:
    path = Path(name).expanduser()
    return path.resolve() if path.is_absolute() or (path / "config.json").is_file() else None


def built_dir(name: str) -> Path:
    """This folder appears by a rename, so if it exists it is whole."""
    identity = name
    if folder := chosen_folder(name):
        # New weights in the same folder are a new model.
        identity = repr(
            [folder, *((f.name, f.stat().st_mtime_ns) for f in sorted(folder.glob("*.safetensors")))]
        )
    label = re.sub(r"[^\w-]", "_", Path(name).name)[:60]
    return cache_dir() / "models" / f"{label}-{hashlib.sha256(identity.encode()).hexdigest()[:8]}-v{FORMAT}"


def prepare(name: str) -> None:
    """Download and build a model unless it is cached. This blocks, and reports progress on stderr."""
    if sys.platform == "win32":
        raise unavailable("it needs Linux, macOS or WSL")
    if not is_installed():
        raise unavailable("the `local` extra is not installed (pip install 'sluicegate[local]')")
    try:
        target = built_dir(name)
        if target.is_dir():
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(target.with_suffix(".lock"))
        try:
            lock.acquire(timeout=0)
        except Timeout:
            say(f"Waiting for another process to prepare {name}")
            lock.acquire()
        try:
            if not target.is_dir():
                _make(name, target)
        finally:
            lock.release()
    except ProviderError:
        raise
    except Exception as error:
        raise unavailable(f"{name} could not be prepared ({type(error).__name__}: {error})") from error


def _make(name: str, target: Path) -> None:
    from .build import build
    from .download import download

    # A killed run may have left either folder. Whole downloads are reused, and half a build is not.
    downloads, partial = target.with_suffix(".download"), target.with_suffix(".partial")
    source = chosen_folder(name) or download(name, downloads)
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir()
    say(f"Building {name} for this computer")
    try:
        build(source, partial)
        partial.rename(target)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
    shutil.rmtree(downloads, ignore_errors=True)
    say(f"{name} is ready in {target}")
