import pytest
from django.test import Client

from apps.core.errors import GatewayError
from apps.evals.models import Case, Suite
from apps.hitl import services
from apps.hitl.models import Gate
from apps.learning import corrections
from apps.learning.models import Correction
from apps.tenants.models import AuditEntry, Tenant
from tests.learning.reviewing import adopted, review
from tests.standin import Answer
from tests.support.review import hold, member

LIST = "/admin/learning/correction/"


def test_a_placeholder_means_the_same_in_input_draft_edit_and_reason(api, provider):
    provider.default = Answer({"queue": "[EMAIL_1]", "confidence": 0.9})
    edit = {"queue": "bo@example.com", "confidence": 0.9}
    gate = review(api, "al@example.com or bo@example.com", output=edit, justification="Use bo@example.com")
    row = Correction.objects.get(call_id=gate.call_id)
    assert row.input == {"text": "[EMAIL_1] or [EMAIL_2]"}
    assert (row.draft["queue"], row.edit["queue"], row.reason) == ("[EMAIL_1]", "[EMAIL_2]", "Use [EMAIL_2]")
    entry = AuditEntry.objects.get(action="gate.modified")
    assert (entry.actor, entry.details) == ("key backend", {"call": str(gate.call_id)})


def test_only_what_a_person_corrected_is_a_candidate(api):
    review(api, "fine", "accepted")
    services.expire(hold())
    services.close(
        hold(kind=Gate.Kind.SAFEGUARDING), Gate.Status.REJECTED, justification="No", reviewer="ana"
    )
    assert not Correction.objects.exists()
    assert AuditEntry.objects.filter(action__startswith="gate.").count() == 2


def test_adopting_makes_a_case_in_the_tenants_own_suite(api):
    Suite.objects.create(name="shared", capability="triage")
    Suite.objects.create(name="theirs", capability="triage", tenant=Tenant.objects.get(slug="other"))
    edit = adopted(api, "The tap drips")
    rejection = adopted(api, "The door sticks", outcome="rejected", justification="Not about money")
    assert edit.suite == rejection.suite
    assert edit.suite.tenant.slug == "acme"
    assert (edit.expected, edit.refused, edit.is_correction) == ({"queue": "repairs"}, None, True)
    assert (rejection.expected, rejection.refused) == (None, {"queue": "billing"})
    assert "Not about money" in rejection.rubric
    with pytest.raises(GatewayError, match="already"):
        corrections.adopt(Correction.objects.get(case=edit), actor="root")
    assert Case.objects.count() == AuditEntry.objects.filter(action="correction.adopted").count() == 2


def test_the_page_keeps_text_as_text_and_dismissing_needs_permission(api, admin_client):
    review(api, "<script>alert(1)</script>\0")
    page = admin_client.get(LIST).text
    assert "&lt;script&gt;alert(1)" in page
    assert "<script>alert(1)" not in page
    url = f"{LIST}{Correction.objects.get().pk}/decide/"
    staff = Client()
    staff.force_login(member("ana", roles=["viewer", "reviewer"]))
    assert staff.post(url, {"adopt": ""}).status_code == 403
    assert staff.get(f"{LIST}export/").status_code == 403
    assert admin_client.get(url).status_code == 405
    admin_client.post(url, {"dismiss": ""})
    assert Correction.objects.get().status == "dismissed"
    assert not Case.objects.exists()
