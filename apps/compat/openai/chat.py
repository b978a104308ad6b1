from apps.compat.openai import chat_request
from apps.compat.openai.answering import AnsweringView
from apps.compat.openai.chat_reply import ChatAnswer


class ChatCompletionsView(AnsweringView):
    read = staticmethod(chat_request.read)
    answering = ChatAnswer
