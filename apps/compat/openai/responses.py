from apps.compat.openai import responses_request
from apps.compat.openai.answering import AnsweringView
from apps.compat.openai.responses_reply import ResponsesAnswer


class ResponsesView(AnsweringView):
    read = staticmethod(responses_request.read)
    answering = ResponsesAnswer
