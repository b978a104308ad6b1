from django.contrib import admin

from apps.console.explorer.admin import ExplorerAdmin
from apps.orchestrator.models import Call

admin.site.register(Call, ExplorerAdmin)
