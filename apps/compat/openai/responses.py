from apps.compat.openai import responses_request
from apps.compat.openai.answering import AnsweringView
from apps.compat.openai.responses_reply import ResponsesAnswer


class ResponsesView(AnsweringView):
    read = responses_request.read
    answering = ResponsesAnswer
