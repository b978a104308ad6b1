"""A provider's kind picks its adapter. Another vendor of a known protocol is one more row here."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    label: str
    adapter: str  # within apps.providers.adapters, imported on first use
    url: str = ""
    needs_url: bool = False
    needs_key: bool = True
    price_list: str | None = None  # the vendor's id in genai-prices
    key_variable: str = ""
    is_local: bool = False  # on hardware of one's own: free, and slow


KINDS = {
    "openai-compatible": Kind(
        "OpenAI-compatible (Chat Completions)",
        "chat_completions.ChatCompletionsAdapter",
        needs_url=True,
        needs_key=False,
    ),
    "local": Kind("Built-in local model", "local.LocalAdapter", needs_key=False, is_local=True),
}
