capabilities:
  - key: chat
    description: Answers a message in plain text.
    route: [small]
    input_schema:
      type: object
      required: [message]
      properties:
        message: {type: string}
    prompt:
      system: |
        You are a helpful assistant. Answer clearly and briefly, in the language of the question.
        If you do not know something, say so.
      user: "{{ message }}"
      max_tokens: 1024
