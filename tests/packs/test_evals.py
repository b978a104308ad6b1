import json
from importlib import resources

import pytest

from apps.core import configfile
from apps.orchestrator.capabilities import compile_capability
from apps.orchestrator.checks.schemas import Schema
from apps.orchestrator.models import Capability
from apps.prompts import library
from apps.prompts.models import Prompt


@pytest.mark.parametrize("pack", ["sms", "study", "hospitality"])
def test_every_capability_has_cases_that_fit_its_schemas_and_render(packs, pack):
    folder = resources.files(f"apps.packs.{pack}")
    for spec in configfile.read(folder / "pack.yaml")["capabilities"]:
        key = spec["key"]
        capability, prompt = compile_capability(Capability.objects.get(key=key)), Prompt.objects.get(key=key)
        partial_output = Schema(spec["output_schema"] | {"required": []})
        cases = list(map(json.loads, (folder / "evals" / f"{key}.jsonl").read_bytes().splitlines()))
        assert len(cases) >= 3, key
        for case in cases:
            assert set(case) in ({"input", "expected"}, {"input", "rubric"}), case
            assert capability.input_schema.problems(case["input"]) == [], case
            assert set(case["input"]) <= set(spec["input_schema"]["properties"]), case
            assert partial_output.problems(case.get("expected", {})) == [], case
            turns = library.messages(prompt, case["input"], optional=capability.optional_inputs, rules="")
            assert turns[-1]["content"].strip(), case
