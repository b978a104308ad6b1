capabilities:
  - key: sms_classify
    description: Says what the sender of a text message wants.
    route: [small]
    prefer_kinds: [openai, anthropic]
    rules: [sms.classify_opt_out]
    prompt:
      system: |-
        You label text messages that a business receives from its leads. Choose one intent.
        interested: wants the offer or wants to hear more.
        not_interested: declines.
        question: asks for a fact, such as a price or opening hours.
        schedule: books, moves or confirms a time.
        opt_out: asks for no more messages.
        wrong_number: is not the person that the business meant.
        complaint: is unhappy with the service.
        other: none of these.
      user: |-
        {% for turn in history %}{{ turn.role }}: {{ turn.content }}
        {% endfor %}{{ message }}
      max_tokens: 200
      temperature: 0
    input_schema:
      type: object
      required: [message]
      properties:
        message: {type: string, minLength: 1, maxLength: 10000}
        history: &history
          description: Earlier messages, oldest first.
          type: array
          maxItems: 200
          items: {type: [object, string]}
    output_schema:
      type: object
      additionalProperties: false
      required: [intent, confidence]
      properties:
        intent:
          type: string
          enum: [interested, not_interested, question, schedule, opt_out, wrong_number, complaint, other]
        confidence: {type: number, minimum: 0, maximum: 1}

  - key: sms_generate
    description: Drafts a short reply to a text message.
    route: [small]
    prefer_kinds: [openai, anthropic]
    rules: [sms.no_reply_to_opt_out]
    derive: [sms.segments]
    validators:
      - {kind: sms.max_segments, field: response, max: 2}
      - {kind: no_new_links_or_prices, field: response}
    prompt:
      system: |-
        You answer text messages for a business. Write one short, friendly reply. Give no link, price or
        promise that you were not told. Set escalate to true when a person must handle it.
      user: |-
        {% if business %}Business: {{ business }}
        {% endif %}{% if goal %}Goal: {{ goal }}
        {% endif %}{% for turn in history %}{{ turn.role }}: {{ turn.content }}
        {% endfor %}Customer: {{ message }}
      max_tokens: 300
    input_schema:
      type: object
      required: [message]
      properties:
        message: {type: string, minLength: 1, maxLength: 10000}
        history: *history
        business: {type: [string, object], description: What the reply may say about the business.}
        goal: {type: string}
    output_schema:
      type: object
      additionalProperties: false
      required: [response, escalate, confidence]
      properties:
        response: {type: string, title: Reply, format: sms}
        escalate: {type: boolean, title: A person should follow up}
        confidence: {type: number, minimum: 0, maximum: 1}
        segments: {type: integer, readOnly: true}
        opted_out: {type: boolean, readOnly: true}
