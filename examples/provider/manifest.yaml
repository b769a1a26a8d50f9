apps:
  - id: notebook
    runtimeUrl: ${NOTES_URL}
    headers: {X-Api-Key: "${NOTES_KEY}"}
    capabilities:
      - name: notes
        mode: state
        description: The user's notes, oldest first.
        refreshInterval: 5
      - name: add_note
        mode: action
        description: Add a note.
        inputSchema:
          type: object
          required: [text]
          properties:
            text: {type: string, minLength: 1}
