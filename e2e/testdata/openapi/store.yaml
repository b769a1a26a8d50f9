openapi: 3.0.3
info: {title: "Store ${NOT_A_VARIABLE}", version: 1}
servers: [{url: "https://store.example/v1"}]
security: [{token: []}]
paths:
  /items/{id}:
    parameters:
      - {name: id, in: path, required: true, schema: {type: string}}
    get:
      operationId: getItem
      description: Costs ${PRICE}.
      parameters:
        - $ref: "#/components/parameters/Trace"
        - {name: tag, in: query, schema: {type: array, items: {type: string}}}
        - {name: fields, in: query, explode: false, schema: {type: array, items: {type: string}}}
        - {name: filter, in: query, style: deepObject, schema: {type: object}}
        - {name: paging, in: query, schema: {type: object}}
        - {name: where, in: query, content: {application/json: {schema: {type: array}}}}
        - {name: limit, in: query, schema: {type: integer, minimum: 0, exclusiveMinimum: true}}
    put:
      operationId: putItem
      parameters:
        - {name: Idempotency-Key, in: header, required: true, schema: {type: string}}
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/Item"}}}
    patch:
      operationId: patchItem
      requestBody:
        content: {application/merge-patch+json: {schema: {type: object}}}
    delete: {operationId: 削除}
  /items:
    post:
      operationId: addTree
      parameters:
        - {name: dry, in: query, schema: {type: boolean}}
      requestBody: {$ref: "#/components/requestBodies/Tree"}
  /items/${HOME}/touch:
    post: {operationId: touch}
  /pets:
    post:
      operationId: addPet
      requestBody:
        content: {application/json: {schema: {$ref: "#/components/schemas/Cat"}}}
  /login:
    post:
      operationId: login
      requestBody:
        content: {application/x-www-form-urlencoded: {schema: {type: object}}}
  /charges:
    post:
      operationId: charge
      requestBody:
        content:
          application/x-www-form-urlencoded: {schema: {type: object}, encoding: {expand: {style: deepObject}}}
  /reports:
    get:
      operationId: report
      security: [{admin: [], headerKey: []}]
      parameters:
        - {name: key, in: query, required: true, schema: {type: string}}
components:
  parameters:
    Trace: {name: X-Trace, in: header, schema: {type: string}}
  requestBodies:
    Tree:
      required: true
      content: {application/json: {schema: {$ref: "#/components/schemas/Tree"}}}
  schemas:
    Item:
      type: object
      required: [id, size]
      properties:
        id: {type: integer, readOnly: true}
        size: {type: string, enum: [S, M, "no"], nullable: true}
    Tree:
      type: object
      required: [name]
      properties:
        name: {type: string}
        weight: {type: integer, maximum: 9007199254740993}
        children: {type: array, items: {$ref: "#/components/schemas/Tree"}}
    Pet:
      required: [name]
      oneOf: [{$ref: "#/components/schemas/Cat"}]
    Cat:
      allOf: [{$ref: "#/components/schemas/Pet"}, {properties: {lives: {type: integer}}}]
  securitySchemes:
    token: {type: http, scheme: bearer}
    admin: {type: http, scheme: Bearer, in: header}
    headerKey: {type: apiKey, in: header, name: X-Api-Key}
    queryKey: {type: apiKey, in: query, name: key}
