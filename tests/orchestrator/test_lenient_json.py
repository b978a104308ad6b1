"""Properties of finding the JSON in a reply."""

import json

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from apps.orchestrator.checks.parsing import candidates
from tests.support.strategies import json_objects, json_values

containers = json_objects() | st.lists(json_values(), max_size=3)
styles = st.sampled_from([{}, {"indent": 2}, {"ensure_ascii": False}, {"separators": (",", ":")}])
_PROSE = [
    "Sure!",
    "Here's the answer:",
    'a 5" nail',
    "`code`",
    "[see below]",
    "{name}",
    "[x]",
    "}",
    "]",
    "\n",
]
prose = st.lists(st.sampled_from(_PROSE), max_size=4).map(" ".join)
thinking = st.sampled_from(["", '<think>maybe {"a": 2} or [</think>', "\n<think>\n```\n3\n```\n</think>\n"])
fences = st.sampled_from(["```\n%s\n```", "```json\n%s\n```", "```JSON \r\n%s\r\n```", "```json5\n%s\n\n```"])
plain_words = st.text("ab {}[]:,", max_size=5)


@given(containers, styles, thinking, prose, prose)
@example(["a"], {}, "", "[see below]", "")
def test_an_object_or_array_survives_prose(value, style, thought, before, after):
    assert next(candidates(f"{thought}{before} {json.dumps(value, **style)} {after}")) == value


@given(json_values(), styles, fences, thinking, prose | st.just("Oh :-["), prose)
def test_any_value_survives_a_fence(value, style, fence, thought, before, after):
    assert next(candidates(f"{thought}{before}\n{fence % json.dumps(value, **style)}\n{after}")) == value


@given(containers, styles, st.sampled_from(["", "Here it is [as asked]: ", "Sure.\n```json\n"]))
def test_no_truncation_is_repaired(value, style, before):
    text = json.dumps(value, **style)
    assert [text[:end] for end in range(len(text)) if list(candidates(before + text[:end]))] == []


@given(json_objects(plain_words))
@example({"a": "b}"})
def test_no_truncation_is_repaired_between_single_quotes(value):
    text = json.dumps(value).replace('"', "'")
    assert [text[:end] for end in range(len(text)) if list(candidates(text[:end]))] == []


@given(json_objects(plain_words))
def test_a_draft_in_unfinished_thinking_is_no_answer(value):
    assert list(candidates(f"<think>Perhaps {json.dumps(value)}, but")) == []


@pytest.mark.parametrize("unit", [" ", "\n", "[", "{'", '"', "```\n", "[,' "])
def test_a_long_repetition_is_read_to_its_end(unit):
    assert {"a": 1} in candidates('{"a": 1}\n```json\n' + unit * 400_000)
