"""Speech, transcription and video. Speech is a tone that lasts 10 ms for each character."""

import base64
import email
import io
import json
import wave

from tests.standin.protocols.chat_completions import ChatCompletions
from tests.standin.script import Raw

RATE, FRAMES_PER_CHARACTER = 24_000, 240
MP4 = b"\0\0\0\x18ftypmp42" + bytes(range(256)) * 4  # only its signature is real
SILENT_MP3_FRAME = b"\xff\xfb\x90\xc0" + bytes(413)


def samples(text):
    return (b"\x00\x10" * 30 + b"\x00\xf0" * 30) * (len(text) * FRAMES_PER_CHARACTER // 60)


def wav(text):
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((1, 2, RATE, 0, "NONE", ""))
        writer.writeframes(samples(text))
    return file.getvalue()


def gemini_speech(request):
    """A step to script, as Gemini speaks at the address where it chats."""
    blob = {
        "mimeType": f"audio/L16;codec=pcm;rate={RATE}",
        "data": _base64(samples(request.messages[0]["content"])),
    }
    return json_answer(
        candidates=[{"content": {"parts": [{"inlineData": blob}]}, "finishReason": "STOP"}],
        usageMetadata={"promptTokenCount": 10, "candidatesTokenCount": 100},
    )


def json_answer(status=200, /, **body):
    return Raw(json.dumps(body), status, content_type="application/json")


class Media(ChatCompletions):
    """A transcript is the Answer's text, and its recording lasted `input_tokens` seconds."""

    name = "media"
    priority = 2

    def accepts(self, http):
        endings = ("/audio/speech", "/audio/transcriptions", "/speech-to-text", "/interactions")
        return http.path.endswith(endings) or "/text-to-speech/" in http.path

    def parse(self, request):
        if "data" in request.body:
            request.body = _form(request.headers["Content-Type"], request.body["data"])
        body = request.body
        request.model = body.get("model") or body["model_id"]
        request.messages = [{"role": "user", "content": body.get("input") or body.get("text", "")}]

    def reply(self, answer, request):
        text, action = request.messages[0]["content"], request.path.rpartition("/")[2]
        if action == "speech" and request.body["response_format"] == "mp3":
            return Raw(b"ID3\4\0\0\0\0\0\2\0\0" + SILENT_MP3_FRAME * len(text), content_type="audio/mpeg")
        if action == "speech":
            return Raw(wav(text), content_type="audio/wav")
        if action == "transcriptions":
            usage = {"type": "duration", "seconds": answer.input_tokens}
            return {"text": answer.text} | ({"usage": usage} if answer.usage else {})
        if action == "speech-to-text":
            language = {"language_code": "en", "language_probability": 1}
            return {"text": answer.text, "words": [], "audio_duration_secs": answer.input_tokens, **language}
        if action == "interactions":
            return {
                "status": "completed",
                "steps": [{"type": "model_output", "content": [{"type": "video", "data": _base64(MP4)}]}],
                "usage": {
                    "total_input_tokens": answer.input_tokens,
                    "total_output_tokens": answer.output_tokens,
                },
            }
        return Raw(samples(text), content_type="audio/pcm")


def _base64(data):
    return base64.b64encode(data).decode()


def _form(content_type, data):
    parts = email.message_from_bytes(f"Content-Type: {content_type}\r\n\r\n".encode() + data).get_payload()
    fields = {}
    for part in parts:
        content, name = part.get_payload(decode=True), part.get_param("name", header="content-disposition")
        fields[name] = (part.get_filename(), content) if part.get_filename() else content.decode()
    return fields


PROTOCOL = Media()
