import base64
import json

import pytest

from apps.orchestrator.models import Call
from apps.usage.models import Charge
from tests.chat.helpers import acme, events, turn
from tests.standin import Answer, Failure
from tests.standin.protocols.media import wav
from tests.support.browser import tab
from tests.support.world import apply, hosted, ok, problem

PLAY = """async url => {
    const audio = new Audio(url);
    await audio.play();
    await new Promise(done => audio.onended = done);
    return audio.currentTime;
}"""


@pytest.fixture(autouse=True)
def _speech_models(chat, provider):
    speech = {"name": "say-1", "tier": "speech", "usd_per_mchar": 10}
    transcription = {"name": "hear-1", "tier": "transcription", "usd_per_minute": "0.06"}
    apply(providers=[hosted("main", provider, speech, transcription)])


def charged():
    return sorted(Charge.objects.filter(cost_nano__gt=0).values_list("capability", flat=True))


def test_the_audio_plays_in_a_browser_and_is_paid_for_once(chat, api, browser):
    reply, replay = (ok(chat(response_mode="voice", headers={"Idempotency-Key": "k"})) for _ in range(2))
    assert reply == replay and reply["audio_url"].startswith(api.url) and not reply["degraded"]
    assert charged() == ["chat", "raw.speak"]
    with tab(browser, api.url) as page:
        page.set_content("<p>An application's page</p>")
        page.click("p")
        assert page.evaluate(PLAY, reply["audio_url"]) == pytest.approx(len("Hello there.") / 100, abs=0.01)


def test_a_stream_is_spoken_by_sentence_and_its_replay_is_not(chat, api, provider):
    sentences = ["Water boils when it is hot enough to do so.", "Then it turns into steam and rises up."]
    provider.script(Answer(" ".join(sentences)))
    seen, replay = (
        events(chat(response_mode="voice", stream=True, headers={"Idempotency-Key": "k"})) for _ in range(2)
    )
    urls = [data["url"] for name, data in seen if name == "audio"]
    assert urls == seen[-1][1]["audio_urls"] == replay[-1][1]["audio_urls"]
    assert [api.http.get(url).content for url in urls] == [wav(sentence) for sentence in sentences]
    assert charged() == ["chat", "raw.speak", "raw.speak"]


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("mode", ["voice", "video"])
def test_the_text_survives_when_its_media_fails(chat, provider, mode, stream):
    provider.script(Answer("Hello there."))
    provider.default = Failure(500)
    response = chat(response_mode=mode, stream=stream)
    reply = events(response)[-1][1] if stream else ok(response)
    assert (reply["message"], reply["audio_url"], reply["video_url"]) == ("Hello there.", None, None)
    assert reply["degraded"] and reply["degraded_reason"].startswith(f"{mode}: ")


def test_a_video_is_started_behind_a_signed_url(chat, api, provider):
    apply(providers=[{"name": "film", "kind": "gemini", "api_key": "key-1", "api_endpoint": provider.url}])
    reply = ok(chat(response_mode="video"))
    assert not reply["degraded"], reply["degraded_reason"]
    assert api.http.get(reply["video_url"]).status_code in (200, 202)


def test_a_recording_is_transcribed_once_and_not_kept(chat, provider):
    encoded = base64.b64encode(wav("a question")).decode()
    provider.script(Answer("Why is ice cold?"))
    fields = {"audio": f"data:audio/wav;codecs=1,2;base64,{encoded}", "headers": {"Idempotency-Key": "k"}}
    reply, replay = (ok(chat(None, **fields)) for _ in range(2))
    assert reply == replay and charged() == ["chat", "raw.transcribe"]
    assert reply["metadata"] == {"task_type": "reasoning", "branding": {}, "transcript": "Why is ice cold?"}
    assert encoded[:40] not in str(list(Call.objects.values()))


def test_a_recording_in_a_form_reaches_the_safeguarding_rule(api, provider):
    provider.script(Answer("I want to kill myself"))
    form = {"persona": "tutor", "history": json.dumps([turn("user", "Hi")])}
    reply = ok(api.request("POST", "chat", data=form, files={"audio": ("q.wav", wav("a question"))}))
    assert reply["gate_id"] and reply["provider"] == "rule"


def test_a_caller_who_may_not_chat_gets_no_transcription(chat, provider):
    acme(allowed_capabilities=["triage"])
    problem(chat(None, audio=base64.b64encode(wav("a question")).decode()), 403, "forbidden")
    assert provider.requests == []
