from django.contrib import admin

from apps.console.explorer.admin import ExplorerAdmin
from apps.core.admin_base import add_page
from apps.orchestrator.models import Call

admin.site.register(Call, ExplorerAdmin)
add_page("Watch", "Calls", "receipt_long", Call)
