"""Each protocol's routes are in its own module."""

from apps.compat.anthropic.urls import urlpatterns as anthropic
from apps.compat.mcp.urls import urlpatterns as mcp
from apps.compat.openai.urls import urlpatterns as openai

urlpatterns = [*openai, *anthropic, *mcp]
