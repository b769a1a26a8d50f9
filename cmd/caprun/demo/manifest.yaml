apps:
  - id: sample
    name: Sample
    description: Simulated weather, a bank statement, a to-do list, a share price and a calendar.
    tier: pro
    runtimeUrl: ${PROVIDER_URL}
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
