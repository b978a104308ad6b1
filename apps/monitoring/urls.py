from django.contrib import admin
from django.urls import path

from apps.monitoring import views

urlpatterns = [path("admin/usage.csv", admin.site.admin_view(views.usage_csv), name="usage_csv")]
