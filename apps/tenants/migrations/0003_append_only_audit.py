"""The database refuses to delete or alter an audit entry. An erasure may only put [erased] in a text's place."""

from typing import Any

from django.db import migrations

TABLE = "tenants_auditentry"
MESSAGE = "The audit log is append-only."
ERASURE = """
    NEW.id = OLD.id AND NEW.created_at = OLD.created_at AND NEW.action = OLD.action
    AND coalesce(NEW.tenant_id, -1) = coalesce(OLD.tenant_id, -1)
    AND NEW.actor IN (OLD.actor, '[erased]') AND NEW.target IN (OLD.target, '[erased]')
    AND (NEW.details = OLD.details OR {})
"""
# The old details must match the new ones, with a wildcard for each "[erased]".
GLOB = """OLD.details GLOB replace(
    replace(replace(replace(NEW.details, '[', '[[]'), '*', '[*]'), '?', '[?]'), '"[[]erased]"', '"*"')"""
LIKE = """OLD.details LIKE replace(
    replace(replace(replace(NEW.details, '!', '!!'), '%', '!%'), '_', '!_'), '"[erased]"', '"%"') ESCAPE '!'"""

ABORT = f"BEGIN SELECT RAISE(ABORT, '{MESSAGE}'); END"
CALL = "EXECUTE FUNCTION audit_refuse()"
CREATE = {
    "sqlite": [
        f"CREATE TRIGGER audit_no_delete BEFORE DELETE ON {TABLE} {ABORT}",
        f"CREATE TRIGGER audit_no_update BEFORE UPDATE ON {TABLE} WHEN NOT ({ERASURE.format(GLOB)}) {ABORT}",
        # INSERT OR REPLACE fires neither of those.
        f"CREATE TRIGGER audit_no_replace BEFORE INSERT ON {TABLE} WHEN EXISTS (SELECT 1 FROM {TABLE} WHERE id = NEW.id) {ABORT}",
    ],
    "postgresql": [
        f"CREATE FUNCTION audit_refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE integrity_constraint_violation USING MESSAGE = '{MESSAGE}'; END $$",
        f"CREATE TRIGGER audit_no_delete BEFORE DELETE OR TRUNCATE ON {TABLE} {CALL}",
        f"CREATE TRIGGER audit_no_update BEFORE UPDATE ON {TABLE} FOR EACH ROW WHEN (NOT ({ERASURE.format(LIKE)})) {CALL}",
    ],
}
DROP = {
    "sqlite": [f"DROP TRIGGER audit_no_{what}" for what in ("delete", "update", "replace")],
    "postgresql": ["DROP FUNCTION audit_refuse CASCADE"],
}


def running(statements: dict[str, list[str]]) -> Any:
    def run(apps: Any, editor: Any) -> None:
        for statement in statements[editor.connection.vendor]:
            editor.execute(statement, params=None)

    return run


class Migration(migrations.Migration):
    dependencies = [("tenants", "0002_key_lifecycle")]
    operations = [migrations.RunPython(running(CREATE), running(DROP))]
