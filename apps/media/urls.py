from django.urls import path

from apps.media import views

urlpatterns = [path("media/<str:token>", views.download)]
