from django.core.management import call_command
from django.db.migrations.recorder import MigrationRecorder

from tests.support.world import ok


def test_health_and_readiness(api):
    assert ok(api.get("/healthz")) == ok(api.get("/readyz")) == {"status": "ok"}

    migration = MigrationRecorder.Migration.objects.last()
    migration.delete()
    try:
        assert "migrate" in ok(api.get("/readyz"), 503)["detail"]
    finally:
        migration.save()


def test_the_schema_is_valid_and_served_with_its_page(api, tmp_path):
    call_command("spectacular", "--validate", "--fail-on-warn", "--file", tmp_path / "schema.yaml")
    assert "/api/v1/ai/classify-sms" in ok(api.get("/api/schema", format="json"))["paths"]
    assert api.get("/api/docs").status_code == 200
    assert api.get("/static/drf_spectacular_sidecar/swagger-ui-dist/swagger-ui.css").status_code == 200


def test_migrations_match_the_models(store):
    call_command("makemigrations", "--check", "--dry-run")
