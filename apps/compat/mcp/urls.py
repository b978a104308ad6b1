from django.urls import path

from apps.compat.mcp.views import McpView

urlpatterns = [path("mcp", McpView.as_view())]
