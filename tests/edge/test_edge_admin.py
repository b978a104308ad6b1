from django.core.files.uploadedfile import SimpleUploadedFile

from apps.edge.models import Manifest, SigningKey, Upload
from apps.events.models import Event
from tests.edge.support import SHA256, WEIGHTS, publish, upload, verified
from tests.support.store import run_jobs
from tests.support.world import OTHER_KEY, ok


def add_shared(client, file_id, **fields):
    entry = {"name": "shared.onnx", "version": "1", "upload": file_id, **fields}
    form = {"entries-TOTAL_FORMS": 1, "entries-INITIAL_FORMS": 0}
    reply = client.post("/admin/edge/manifest/add/", form | {f"entries-0-{k}": v for k, v in entry.items()})
    run_jobs()
    return reply


def test_a_shared_manifest_serves_tenants_until_they_have_their_own(api, admin_client):
    admin_client.post("/admin/edge/upload/add/", {"file": SimpleUploadedFile("shared.onnx", WEIGHTS)})
    file_id, other = Upload.objects.get(sha256=SHA256).id, api.using(OTHER_KEY)
    assert "Its SHA-256 is" in add_shared(admin_client, file_id, sha256="0" * 64).text
    assert "belongs to a tenant" in add_shared(admin_client, upload(api)["id"]).text
    assert add_shared(admin_client, file_id).status_code == 302
    assert verified(api, ok(api.get("edge/manifest")))["tenant"] is None
    assert other.get(f"edge/files/{file_id}").content == WEIGHTS
    assert other.request("DELETE", f"edge/files/{file_id}").status_code == 403

    own = publish(api)
    assert own["sequence"] == 2
    Event.objects.all().delete()
    add_shared(admin_client, file_id)
    assert ok(api.get("edge/manifest")) == own
    assert [event.tenant.slug for event in Event.objects.all()] == ["other"]
    for model in (Manifest, Upload, SigningKey):
        page = f"/admin/edge/{model._meta.model_name}/"
        for tail in ("", "add/", f"{model.objects.first().pk}/change/"):
            assert admin_client.get(page + tail).status_code == 200


def test_after_a_rotation_old_manifests_still_verify(api, admin_client):
    old, etag = publish(api), api.get("edge/prompts").headers["ETag"]
    assert admin_client.post("/admin/edge/signingkey/add/", {"kms_name": ""}).status_code == 302
    assert verified(api, publish(api))["key_id"] != verified(api, old)["key_id"]
    assert api.get("edge/prompts").headers["ETag"] != etag
    assert api.get("edge/keys/unknown.pem").status_code == 404
