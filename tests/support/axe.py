from tests.support.browser import npm_file


def serious_findings(page, within="html"):
    """What axe-core finds serious or critical, in light and in dark."""
    page.evaluate(npm_file("axe-core/axe.min.js").read_text())
    found = []
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        # Preloading fetches style sheets again, which a strict policy may refuse.
        run = "within => axe.run(within, {preload: false, resultTypes: ['violations']})"
        for violation in page.evaluate(run, within)["violations"]:
            if violation["impact"] in ("serious", "critical"):
                found += [(scheme, violation["id"], node["html"]) for node in violation["nodes"]]
    return found
