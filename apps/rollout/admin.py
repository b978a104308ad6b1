from typing import Any

from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import render

from apps.core.admin_base import RecordAdmin, add_page
from apps.rollout import calibration
from apps.rollout.models import Calibration
from apps.tenants.models import Tenant


@admin.register(Calibration)
class CalibrationAdmin(RecordAdmin):
    list_display = ["key", "description"]
    search_fields = ["key"]

    def change_view(self, request: HttpRequest, object_id: str, *args: Any, **kwargs: Any) -> HttpResponse:
        if not self.has_view_permission(request):
            raise PermissionDenied
        if (capability := self.get_object(request, object_id)) is None:
            raise Http404
        tenants = Tenant.objects.order_by("slug").in_bulk(field_name="slug")
        tenant = tenants.get(request.GET.get("tenant", ""))
        bands = calibration.bands_of(capability.key, tenant.pk if tenant else None)
        context = {
            "title": f"Calibration of {capability.key}",
            "opts": self.opts,
            "original": capability,
            "tenants": list(tenants),
            "chosen": tenant.slug if tenant else "",
            "bands": bands,
            "thresholds": calibration.thresholds(bands),
            "answers": sum(band.answers for band in bands),
            "unreviewed": sum(band.unreviewed for band in bands),
            "least": calibration.LEAST_REVIEWS,
        }
        return render(
            request, "admin/rollout/calibration.html", self.admin_site.each_context(request) | context
        )


add_page("Quality", "Calibration", "tune", Calibration)
