"""Everything under /admin/. It loads on first use, so a worker that only serves calls never holds it."""

from django.contrib import admin
from django.urls import path

from apps.console.playground.views import playground
from apps.monitoring.views import usage_csv

admin.autodiscover()

urlpatterns = [
    path("playground/", admin.site.admin_view(playground), name="playground"),
    path("usage.csv", admin.site.admin_view(usage_csv), name="usage_csv"),
    path("", admin.site.urls),
]
