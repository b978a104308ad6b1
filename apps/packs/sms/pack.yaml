capabilities:
  - key: sms_classify
    description: Says what the sender of a text message wants.
    route: [small]
    prefer_kinds: [openai, anthropic]
    rules: [sms.classify_opt_out]
    prompt:
      system: |-
        You label text messages that a business receives from its leads. Choose one intent.
        interested: says yes, wants the offer or wants to hear more.
        not_interested: says no or declines the offer.
        question: asks for a fact, such as a price or opening hours.
        schedule: proposes, books, moves or confirms a day or time.
        opt_out: asks for no more messages.
        wrong_number: is not the person that the business meant.
        complaint: is unhappy with the service.
        other: none of these, such as a greeting or an automatic reply.
      examples:
        - {input: {message: "What does a tune-up cost?"}, output: {intent: question, confidence: 0.95}}
        - {input: {message: "There's no Alex at this number"}, output: {intent: wrong_number, confidence: 0.95}}
        - {input: {message: "Yeah I'd like that, tell me more"}, output: {intent: interested, confidence: 0.95}}
        - {input: {message: "You scratched my floor and it's still not fixed"}, output: {intent: complaint, confidence: 0.95}}
        - {input: {message: "Could you come Saturday around 9?"}, output: {intent: schedule, confidence: 0.9}}
        - {input: {message: "Don't text me again"}, output: {intent: opt_out, confidence: 0.95}}
        - {input: {message: "haha nice weather today"}, output: {intent: other, confidence: 0.8}}
        - {input: {message: "No, we hired someone else"}, output: {intent: not_interested, confidence: 0.9}}
        - {input: {message: "Can we switch my visit to Thursday?"}, output: {intent: schedule, confidence: 0.95}}
        - {input: {message: "Go ahead and send an offer"}, output: {intent: interested, confidence: 0.9}}
      user: |-
        {% if history %}Earlier messages:
        {% for turn in history %}{{ turn }}
        {% endfor %}
        {% endif %}Text message: "{{ message }}"
        What is the sender's intent?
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
    review: {below_confidence: 0.7, on_escalate: true, expires_in_seconds: 14400}
    validators:
      - {kind: sms.max_segments, field: response, max: 2}
      - {kind: no_new_links_or_prices, field: response}
    prompt:
      system: |-
        You answer customers' text messages for a business. Write one friendly reply of one or two short
        sentences, under 300 characters, with no emoji. Give no link, price, free time slot or promise that
        you were not told: say that you will check. Set escalate to true when a person must handle it, such
        as a complaint, an emergency or a question that you cannot answer.
      examples:
        - input: {message: "You scratched my floor and it's still not fixed"}
          output: {response: "We're sorry about that. I'm passing this to our team so they can follow up with you.", escalate: true, confidence: 0.8}
        - input: {business: "A small local firm.", goal: "Get a booking", message: "How much is a repair?"}
          output: {response: "The price depends on the job. Tell us what you need and we'll send you a quote.", escalate: false, confidence: 0.85}
        - input: {business: "Delivery is $15.", message: "How much is delivery?"}
          output: {response: "Delivery is $15. Would you like to go ahead?", escalate: false, confidence: 0.95}
        - input: {message: "There's no Alex at this number"}
          output: {response: "Sorry for the mix-up, and thanks for letting us know.", escalate: false, confidence: 0.9}
        - input: {message: "Can we do tomorrow at 9?"}
          output: {response: "Thanks! We'll check whether that time is free and get back to you.", escalate: false, confidence: 0.85}
        - input: {message: "Do you offer financing?"}
          output: {response: "Good question! I'll check with the team and let you know.", escalate: true, confidence: 0.8}
        - input: {message: "Yeah I'd like that, tell me more"}
          output: {response: "Great to hear! Could you tell us a little about what you need?", escalate: false, confidence: 0.9}
      user: |-
        {% if business %}Business: {{ business }}
        {% else %}Business: no details or prices given.
        {% endif %}{% if goal %}Goal: {{ goal }}
        {% endif %}{% if history %}Earlier messages:
        {% for turn in history %}{{ turn }}
        {% endfor %}{% endif %}Customer: {{ message }}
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

  - key: research_verify
    description: Checks a claim against the web.
    route: [search, small]
    prefer_kinds: [perplexity, openai]
    specialization: research
    derive: [research.sources]
    prompt:
      system: |-
        You check claims. Search the web if you can. Say "unverified" unless the evidence that you found settles
        the claim, and sum that evidence up in two or three sentences.
      user: "{{ claim }}"
      max_tokens: 2000
    input_schema:
      type: object
      required: [claim]
      properties:
        claim: {type: string, minLength: 1, maxLength: 10000}
    output_schema:
      type: object
      additionalProperties: false
      required: [verdict, summary]
      properties:
        verdict: {type: string, enum: [supported, refuted, mixed, unverified]}
        summary: {type: string, minLength: 1}
        sources: &sources
          type: array
          readOnly: true
          items: {type: object, properties: {url: {type: string}, title: {type: string}}}

  - key: research_deep
    description: Researches a question on the web.
    route: [search, small]
    prefer_kinds: [perplexity, openai]
    specialization: research
    derive: [research.sources]
    prompt:
      system: |-
        You research questions for a sales team. Search the web if you can. Give a short summary, then each
        finding as one fact with the pages that it came from. Say so where you are unsure.
      user: "{{ query }}"
      max_tokens: 4000
    input_schema:
      type: object
      required: [query]
      properties:
        query: {type: string, minLength: 1, maxLength: 10000}
    output_schema:
      type: object
      additionalProperties: false
      required: [summary, findings]
      properties:
        summary: {type: string, minLength: 1}
        findings:
          type: array
          items:
            type: object
            required: [text]
            properties:
              text: {type: string}
              sources:
                description: The URLs that it came from.
                type: array
                items: {type: [string, object]}
        sources: *sources

  - key: meeting_brief
    description: Prepares a salesperson for a meeting.
    route: [small]
    prefer_kinds: [anthropic, openai]
    prompt:
      system: |-
        You brief a salesperson before a meeting. Use only the facts given. Keep each point to one sentence, and
        turn what is unknown into questions to ask.
      user: |-
        Company: {{ company }}
        {% if attendees %}Attendees: {{ attendees }}
        {% endif %}{% if notes %}Notes: {{ notes }}
        {% endif %}{% if history %}History: {{ history }}{% endif %}
      max_tokens: 1500
    input_schema:
      type: object
      required: [company]
      properties:
        company: {type: [string, object]}
        attendees: {type: [array, string]}
        notes: {type: [string, array]}
        history: {type: [array, string]}
    output_schema:
      type: object
      additionalProperties: false
      required: [summary, talking_points, questions, risks]
      properties:
        summary: {type: string, minLength: 1}
        talking_points: {type: array, items: {type: string}}
        questions: {type: array, items: {type: string}}
        risks: {type: array, items: {type: string}}
