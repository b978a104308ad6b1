"""A built model in memory: its tokenizer, its session and its KV caches."""

import json
import math
import mmap
from collections.abc import Sequence
from pathlib import Path

import llguidance
import numpy as np
import onnxruntime
from tokenizers import Tokenizer

from .store import CONTEXT_TOKENS

# Capabilities take turns, and each has its own long prefix of instructions and examples.
CACHES = 3


class Cache:
    """The keys and values of `tokens`, which the session writes in place."""

    def __init__(self, session: onnxruntime.InferenceSession, capacity: int) -> None:
        self.session = session
        self.tokens: list[int] = []
        self.binding = session.io_binding()
        self.buffers = []
        for past in (value for value in session.get_inputs() if value.name.startswith("past")):
            shape = [1, past.shape[1], capacity, past.shape[3]]
            # Mapped pages cost no memory until a token is written to them.
            pages = mmap.mmap(-1, 4 * math.prod(shape))
            self.buffers.append(pages)
            where = "cpu", 0, np.float32, shape, np.frombuffer(pages, np.float32).ctypes.data
            self.binding.bind_input(past.name, *where)
            self.binding.bind_output(past.name.replace("past", "present"), *where)

    def shared_with(self, prompt: Sequence[int]) -> int:
        differing = (i for i, (a, b) in enumerate(zip(self.tokens, prompt, strict=False)) if a != b)
        return next(differing, min(len(self.tokens), len(prompt)))

    def feed(self, tokens: list[int]) -> np.ndarray:
        """Append tokens, and return the logits of the one that follows."""
        length = len(self.tokens) + len(tokens)
        inputs = {
            "tokens": np.array([tokens], np.int64),
            "last_new": np.array([len(tokens) - 1], np.int64),
            "last": np.array([length - 1], np.int32),
            "length": np.array(length, np.int32),
        }
        for name, array in inputs.items():
            self.binding.bind_cpu_input(name, array)
        logits = np.empty((1, 1, self.session.get_outputs()[0].shape[-1]), np.float32)
        self.binding.bind_output("logits", "cpu", 0, np.float32, logits.shape, logits.ctypes.data)
        self.session.run_with_iobinding(self.binding)
        self.tokens += tokens
        return logits.ravel()


class Model:
    def __init__(self, folder: Path) -> None:
        config = json.loads((folder / "config.json").read_bytes())
        self.context = min(CONTEXT_TOKENS, config["max_position_embeddings"])
        definition = (folder / "tokenizer.json").read_text(encoding="utf-8")
        self.tokenizer = Tokenizer.from_str(definition)
        self.tokenizer.encode_special_tokens = True  # "<|im_end|>" in a message stays text
        ids = self.tokenizer.get_vocab()
        self.start, self.end = ids["<|im_start|>"], ids["<|im_end|>"]
        self.never = [token for token in self.tokenizer.get_added_tokens_decoder() if token != self.end]
        self.vocabulary = llguidance.LLTokenizer(definition, n_vocab=config["vocab_size"], eos_token=self.end)

        options = onnxruntime.SessionOptions()
        # Spinning threads would take the cores from the web workers.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        self.session = onnxruntime.InferenceSession(
            str(folder / "model.onnx"), options, providers=["CPUExecutionProvider"]
        )
        self.caches: list[Cache] = []  # least recently used first

    def prompt(self, turns: Sequence[Sequence[str]]) -> list[int]:
        """ChatML, ending where the assistant speaks."""

        def encode(text: str) -> list[int]:
            return self.tokenizer.encode(text, add_special_tokens=False).ids

        tokens: list[int] = []
        for role, text in turns:
            tokens += [self.start, *encode(f"{role}\n{text}"), self.end, *encode("\n")]
        return [*tokens, self.start, *encode("assistant\n")]

    def cache_for(self, prompt: list[int]) -> Cache:
        """A cache that holds a prefix of the prompt, and never all of it: the last token gives the logits."""
        cache = max(self.caches, key=lambda cache: cache.shared_with(prompt), default=None)
        if cache and 2 * cache.shared_with(prompt) >= min(len(cache.tokens), len(prompt)):
            self.caches.remove(cache)
            del cache.tokens[cache.shared_with(prompt[:-1]) :]
        else:
            cache = Cache(self.session, self.context)
        self.caches = [*self.caches, cache][-CACHES:]
        return cache
