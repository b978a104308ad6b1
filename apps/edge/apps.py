from django.apps import AppConfig
from django.db.models.signals import post_delete


class EdgeConfig(AppConfig):
    name = "apps.edge"

    def ready(self) -> None:
        from apps.edge import files
        from apps.edge.models import Upload
        from apps.tenants import senders

        post_delete.connect(files.remove_from_disk, sender=Upload)
        senders.page_limits["admin:edge_upload_add"] = files.page_limit
