from django.contrib import admin
from django.urls import path

from apps.console.playground.views import playground

urlpatterns = [path("admin/playground/", admin.site.admin_view(playground), name="playground")]
