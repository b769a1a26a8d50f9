# These follow the capabilities of bench/manifest.yaml, and so are indented as they are.
      - name: page
        mode: history
        inputSchema: &paging
          type: object
          additionalProperties: false
          properties:
            limit: {type: integer, minimum: 1, maximum: 100}
            cursor: {type: string, maxLength: 200}
      - name: checked_page
        mode: history
        inputSchema: *paging
        outputSchema:
          type: object
          required: [id, date, amount, currency, merchant, category]
          properties:
            id: {type: string, pattern: "^txn_[0-9a-f]{6}$"}
            date: {type: string, format: date-time}
            amount: {type: number}
            currency: {type: string, pattern: "^[A-Z]{3}$"}
            merchant: {type: string, minLength: 1, maxLength: 100}
            category: {enum: [food, travel, home, health, income]}
            pending: {type: boolean}
      - {name: huge_page, mode: history, inputSchema: *paging}
      - name: huge_draw
        mode: call
        uid: ${APP}/huge_draw
        url: ${PROVIDER_URL}/huge_draw
        price: {usd: 0.001615}
