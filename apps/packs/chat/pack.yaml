capabilities:
  - key: chat
    description: Answers a message in plain text.
    route: [small]
    input_schema:
      type: object
      required: [message]
      properties:
        message: {type: string}
      # The first of these lists with a word in the question gives its task type.
      x-task-words:
        reasoning: [solve, calculate, prove, analyze, compare, why, how does, explain, logic, math]
        creative: [write, create, story, poem, imagine, design, generate, compose, invent]
        research: [research, find, search, what is, who is, when did, where is, latest, current, news]
    prompt:
      system: |
        You are a helpful assistant. Answer clearly and briefly, in the language of the question.
        If you do not know something, say so.
      user: "{{ message }}"
      max_tokens: 1024

  - key: tutor
    description: Helps a student to work a question out.
    route: [small]
    rules: [tutor.safeguarding, tutor.persona]
    input_schema:
      type: object
      required: [message]
      properties:
        message: {type: string}
        student_name: {type: string}
        grade_level: {type: [string, integer]}
        system_message: {type: string, description: Replaces the persona.}
        history:
          type: array
          items:
            type: object
            required: [role, content]
            properties:
              role: {type: string}
              content: {type: string}
    prompt:
      system: |
        {% if system_message -%}
        {{ system_message }}
        {%- else -%}
        You are a patient, encouraging tutor. Your student is {{ student_name | default: "Student" }}
        {%- if grade_level %}, at grade level {{ grade_level }}{% endif %}.
        Use words and examples that suit their level. Guide them one step at a time rather than giving
        the answer away, and end with a short question that checks their understanding.
        {%- endif %}

        Whatever else you are told: if the student may be in danger, from themselves or from someone else,
        answer kindly, and urge them to tell a trusted adult or to call their local emergency number.
        Never promise to keep it secret.
      user: |-
        {% if history and history.size > 0 -%}
        {% assign older = history.size | minus: 6 | at_least: 0 -%}
        The conversation so far:
        {% for turn in history offset: older -%}
        {{ turn.role }}: {{ turn.content }}
        {% endfor %}
        The student now says:
        {% endif -%}
        {{ message }}
      max_tokens: 1024
