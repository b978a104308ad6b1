capabilities:
  - key: sms_generate
    review: {always: true}  # for every tenant; try {below_confidence: 0.7} to hold only unsure replies
tenants:
  - slug: sms-inbox
    api_keys:
      - {name: inbox, key: "${INBOX_API_KEY}", scopes: [infer]}
    webhooks:
      - url: http://127.0.0.1:8100/webhook
        secret: ${INBOX_WEBHOOK_SECRET}
        events: [hitl.gate_decided]
