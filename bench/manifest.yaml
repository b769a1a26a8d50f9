# Every limit is enforced, but set so high that a run does not reach it.
tiers:
  caprun-bench:
    statePerMin: 100000000
    historyPerMin: 100000000
    actionPerMin: 100000000
    callPerMin: 100000000
    webhookPerMin: 100000000
    realtimeConnections: 1000000
apps:
  - id: ${APP}
    tier: ${TIER}
    runtimeUrl: ${PROVIDER_URL}
    clientSecret: ${SECRET}
    webhookSecret: ${SECRET}
    capabilities:
      - name: weather
        mode: state
        refreshInterval: $REFRESH
        inputSchema: &place
          type: object
          required: [location]
          additionalProperties: false
          properties:
            location: {type: string, minLength: 1, maxLength: 100}
            units: {enum: [metric, imperial]}
      - {name: rates, mode: state, refreshInterval: $REFRESH, shared: true, inputSchema: *place}
      - name: transactions
        mode: history
        inputSchema:
          type: object
          additionalProperties: false
          properties:
            limit: {type: integer, minimum: 1, maximum: 100}
            cursor: {type: string, maxLength: 200}
      - name: task
        mode: action
        inputSchema:
          type: object
          required: [title]
          properties:
            title: {type: string, maxLength: 200}
      - {name: ticker, mode: realtime, shared: true}
      - name: calendar
        mode: webhook
        events:
          changed:
            schema: {type: object, required: [id], properties: {id: {type: string}}}
      - name: draw
        mode: call
        uid: ${APP}/draw
        url: ${PROVIDER_URL}/draw
        price: {usd: 0.001615}
        inputSchema:
          type: object
          required: [prompt]
          properties:
            prompt: {type: string, maxLength: 200}
