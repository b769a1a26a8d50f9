shelves:
  - {slug: image-generation, name: Image Generation, description: Pictures from a prompt., domains: [personal, marketing]}
  - {slug: writing, name: Writing, description: 'Summarize, shorten or rewrite text.', domains: [work]}
apps:
  - id: sample
    name: Sample
    description: Simulated weather, a bank statement, a to-do list, a share price, a calendar and two paid tools.
    tier: pro
    runtimeUrl: ${PROVIDER_URL}
    healthCheckUrl: ${PROVIDER_URL}/health
    clientSecret: ${SECRET}
    webhookSecret: ${SECRET}
    capabilities:
      - name: current_weather
        mode: state
        description: Conditions at a place right now.
        refreshInterval: 15
        inputSchema:
          type: object
          required: [location]
          properties:
            location: {type: string, minLength: 1, maxLength: 100}
        outputSchema: {type: object, required: [location, temperature_c]}
        inputExample: {location: Lisbon}
        surfaceGuidance: {intent: ambient_context, placement: [home_widgets], preferredComponents: [stat_row]}

      - name: recent_transactions
        mode: history
        description: Card payments, newest first.
        inputSchema:
          type: object
          properties:
            limit: {type: integer, minimum: 1, maximum: 50}

      - name: create_task
        mode: action
        description: Add a task to the to-do list.
        inputSchema:
          type: object
          required: [title]
          properties:
            title: {type: string, minLength: 1, maxLength: 200}
        inputExample: {title: Water the plants}
        surfaceGuidance: {intent: actionable_insight, placement: [home_widgets]}

      - name: price_ticker
        mode: realtime
        description: A share price, twice a second.
        shared: true
        heartbeatInterval: 5

      - name: calendar
        mode: webhook
        description: Changes to the user's calendar.
        events:
          calendar_event_changed:
            schema: {type: object, required: [title]}
        surfaceGuidance: {intent: notification, placement: [home_widgets, daily_brief]}

      - name: summarize
        mode: call
        uid: cap_summarize
        description: Summarize a text in one sentence. Priced by the word.
        url: ${PROVIDER_URL}/summarize
        price: {maxUsd: 0.02}
        rating: 4.2
        inputSchema: {type: object, required: [text], properties: {text: {type: string, maxLength: 10000}}}
        inputExample: {text: The meeting moved to Friday. Nobody knows why.}
        examples: [make this shorter, give me the gist]

      - name: draw_badge
        mode: call
        uid: cap_badge
        description: Draw a small SVG picture with a label on it.
        shelf: image-generation
        url: ${PROVIDER_URL}/badge
        method: GET
        price: {usd: 0.01}
        rating: 4.7
        inputSchema: {type: object, required: [label], properties: {label: {type: string, maxLength: 20}}}
        inputExample: {label: caprun}
        examples: [make me a logo]
