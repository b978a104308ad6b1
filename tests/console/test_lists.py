import re
from pathlib import Path

from apps.console.navigation import SECTIONS


def test_an_empty_list_offers_only_what_can_be_done(admin_client):
    alerts = admin_client.get("/admin/monitoring/incident/").text
    assert "No alerts<" in alerts and "Reset filters" not in alerts and "Add alert" not in alerts
    found = admin_client.get("/admin/providers/provider/?q=absent").text
    assert "No providers match" in found and "Reset filters" in found


def test_the_manual_points_to_tabs_that_exist():
    tabs = {(entry.title, tab) for entries in SECTIONS.values() for entry in entries for tab in entry.tabs}
    manual = " ".join(page.read_text() for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    pointers = set(re.findall(r"\*\*([A-Z][\w ]+) → ([\w ]+)\*\*", manual))
    assert pointers and pointers <= tabs
