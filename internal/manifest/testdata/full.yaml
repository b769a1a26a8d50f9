tiers:
  bulk: {statePerMin: 1_000_000, actionPerMin: 50000, historyPerMin: 50000, callPerMin: 50000, webhookPerMin: 50000,
         realtimeConnections: 20000, timeout: 2.5, maxResponseBytes: 5242880}
shelves:
  - {slug: pictures, name: Pictures, description: Café-quality art., domains: [personal, marketing]}
apps:
  - id: acme
    name: Acme
    tier: bulk
    runtimeUrl: https://runtime.acme.example
    healthCheckUrl: https://runtime.acme.example/health
    clientSecret: ${SECRET}
    webhookSecret: $${LITERAL}
    headers: {X-Api-Key: "key-${SECRET}"}
    oauth: {authorizeUrl: "https://acme.example/authorize",
            tokenUrl: "https://acme.example/token", clientId: 12345, clientSecret: s, scopes: [read]}
    retry:
      base: 0.5
      max: 300
      retries: ${RETRIES}
    capabilities:
      - &weather
        name: weather
        mode: state
        description: |
          Conditions at a place,
          right now.
        refreshInterval: 900
        inputSchema: {type: object, properties: {id: {maximum: 9007199254740993, default: -42.50}, since: {const: 2026-01-01}}}
        outputSchema: {type: object}
        surfaceGuidance: {intent: ambient_context, placement: [home_widgets, my_own], preferredComponents: [stat_row]}
      - {<<: *weather, name: shared_weather, shared: true}
      - {name: task, mode: action}
      - {name: transactions, mode: history}
      - {name: ticker, mode: realtime, heartbeatInterval: 30}
      - {name: calendar, mode: webhook, events: {changed: {schema: {type: object}}}}
      - name: draw
        mode: call
        url: https://img.acme.example/v1/draw
        method: POST
        price: {usd: 0.001615}
        idempotent: false
        confirm: true
        uid: cap_draw
        shelf: pictures
        rating: 4.7
        inputExample: {prompt: a red bicycle}
        examples: [make me a logo]
registry:
  - {id: orders, name: Orders, description: Orders., category: commerce, scope: user, tierRequirement: spark,
     configFields: [maxOrdersPerDay], executes: [acme/task]}
