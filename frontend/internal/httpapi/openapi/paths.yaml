openapi: 3.1.0
info:
  title: cxstore HTTP API
  version: "1"
  description: CXDB's HTTP API and cxstore's additions. docs/http-api.md is the manual.
security: [{}, {bearer: []}, {basic: []}]

paths:
  /v1/access:
    get:
      operationId: getAccess
      summary: Get what the caller may do here
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Access"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/commit:
    post:
      operationId: commit
      summary: Change one or more contexts, all or none
      parameters:
        - $ref: "#/components/parameters/client_tag"
        - $ref: "#/components/parameters/short_client_tag"
        - $ref: "#/components/parameters/u64_format"
      requestBody: {$ref: "#/components/requestBodies/Commit"}
      responses:
        "200": {description: Stored, content: {application/json: {schema: {$ref: "#/components/schemas/Committed"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/contexts:
    get:
      operationId: listContexts
      summary: List contexts, most recently active first
      parameters:
        - {name: limit, in: query, schema: {type: integer, minimum: 0, default: 20}}
        - $ref: "#/components/parameters/offset"
        - {name: prefix, in: query, description: "Only contexts whose names start with this, in name order", allowEmptyValue: true, schema: {type: string}}
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/unlisted"
        - {name: tag, in: query, description: Only contexts with this client tag, schema: {type: string}}
        - $ref: "#/components/parameters/include_provenance"
        - $ref: "#/components/parameters/include_lineage"
        - $ref: "#/components/parameters/u64_format"
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/ContextList"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: createContext
      summary: Create a context
      parameters:
        - $ref: "#/components/parameters/client_tag"
        - $ref: "#/components/parameters/short_client_tag"
        - $ref: "#/components/parameters/u64_format"
      requestBody: {$ref: "#/components/requestBodies/Create"}
      responses:
        "201": {description: Stored, content: {application/json: {schema: {$ref: "#/components/schemas/Head"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/contexts/create:
    post:
      operationId: createContextAlias
      summary: Create a context
      parameters:
        - $ref: "#/components/parameters/client_tag"
        - $ref: "#/components/parameters/short_client_tag"
        - $ref: "#/components/parameters/u64_format"
      requestBody: {$ref: "#/components/requestBodies/Create"}
      responses:
        "201": {description: Stored, content: {application/json: {schema: {$ref: "#/components/schemas/Head"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/contexts/fork:
    post:
      operationId: forkContext
      summary: Create a context on an existing turn
      parameters:
        - $ref: "#/components/parameters/client_tag"
        - $ref: "#/components/parameters/short_client_tag"
        - $ref: "#/components/parameters/u64_format"
      requestBody: {$ref: "#/components/requestBodies/Fork"}
      responses:
        "201": {description: Stored, content: {application/json: {schema: {$ref: "#/components/schemas/Head"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/contexts/search:
    get:
      operationId: searchContexts
      summary: Find contexts with CQL, highest id first
      parameters:
        - {name: q, in: query, required: true, schema: {type: string}, example: 'label = "env:dev"'}
        - {name: count, in: query, description: Give total_count, schema: {type: boolean, default: true}}
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/unlisted"
        - {name: limit, in: query, schema: {type: integer, minimum: 0}}
        - $ref: "#/components/parameters/offset"
        - $ref: "#/components/parameters/include_provenance"
        - $ref: "#/components/parameters/include_lineage"
        - $ref: "#/components/parameters/u64_format"
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/SearchResult"}}}}
        "400": {description: A faulty query, content: {application/json: {schema: {$ref: "#/components/schemas/QueryError"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/contexts/{id}:
    get:
      operationId: getContext
      summary: Get a context
      parameters:
        - $ref: "#/components/parameters/context"
        - $ref: "#/components/parameters/include_provenance"
        - $ref: "#/components/parameters/include_lineage"
        - $ref: "#/components/parameters/u64_format"
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Context"}}}}
        default: {$ref: "#/components/responses/Error"}
    patch:
      operationId: patchContext
      summary: Change a context's name, title, labels, attributes, listing or time to live
      parameters:
        - $ref: "#/components/parameters/context"
        - $ref: "#/components/parameters/include_provenance"
        - $ref: "#/components/parameters/include_lineage"
        - $ref: "#/components/parameters/u64_format"
      requestBody: {$ref: "#/components/requestBodies/Patch"}
      responses:
        "200": {description: Stored, content: {application/json: {schema: {$ref: "#/components/schemas/Context"}}}}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: deleteContext
      summary: Delete a context, and the turns that no other holds
      description: Needs the role delete.
      parameters:
        - $ref: "#/components/parameters/context"
        - {name: if_version, in: query, description: 409 unless this is its version, schema: {type: integer, minimum: 0}}
      requestBody: {$ref: "#/components/requestBodies/Delete"}
      responses:
        "204": {description: Deleted}
        default: {$ref: "#/components/responses/Error"}
  /v1/contexts/{id}/provenance:
    get:
      operationId: getProvenance
      summary: Get a context's provenance
      parameters:
        - $ref: "#/components/parameters/context"
        - $ref: "#/components/parameters/u64_format"
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/ContextProvenance"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/contexts/{id}/children:
    get:
      operationId: listChildren
      summary: List the contexts whose provenance names this one as parent
      parameters:
        - $ref: "#/components/parameters/context"
        - {name: limit, in: query, schema: {type: integer, minimum: 0, default: 256}}
        - {name: recursive, in: query, description: All descendants, schema: {type: boolean}}
        - $ref: "#/components/parameters/include_provenance"
        - $ref: "#/components/parameters/include_lineage"
        - $ref: "#/components/parameters/u64_format"
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Children"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/contexts/{id}/forks:
    get:
      operationId: listForks
      summary: List the contexts forked from a turn that this one wrote
      parameters:
        - $ref: "#/components/parameters/context"
        - {name: limit, in: query, schema: {type: integer, minimum: 0, default: 256}}
        - $ref: "#/components/parameters/offset"
        - $ref: "#/components/parameters/include_provenance"
        - $ref: "#/components/parameters/include_lineage"
        - $ref: "#/components/parameters/u64_format"
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Forks"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/contexts/{id}/turns:
    get:
      operationId: listTurns
      summary: Get a page of turns, oldest first
      parameters:
        - $ref: "#/components/parameters/context"
        - {name: limit, in: query, schema: {type: integer, minimum: 0, default: 64}}
        - {name: before_turn_id, in: query, description: End the page at this turn's parent, schema: {type: integer}}
        - {name: after_turn_id, in: query, description: "Start the page after this turn, or at the first if it is 0", schema: {type: integer}}
        - {name: turn_id, in: query, description: Only this turn, schema: {type: integer}}
        - {name: type_id, in: query, description: Only turns of these declared types, schema: {type: array, maxItems: 64, items: {type: string}}}
        - {name: depths, in: query, description: "Exactly the turns at these ascending depths, such as 0-9,12", schema: {type: string}}
        - {name: wait, in: query, description: "With after_turn_id, the seconds for which to wait while the page is empty", schema: {type: integer, minimum: 0, maximum: 60}}
        - $ref: "#/components/parameters/view"
        - $ref: "#/components/parameters/type_hint_mode"
        - $ref: "#/components/parameters/as_type_id"
        - $ref: "#/components/parameters/as_type_version"
        - $ref: "#/components/parameters/include_unknown"
        - $ref: "#/components/parameters/include_message"
        - $ref: "#/components/parameters/string_limit"
        - $ref: "#/components/parameters/max_payload_bytes"
        - $ref: "#/components/parameters/bytes_render"
        - $ref: "#/components/parameters/enum_render"
        - $ref: "#/components/parameters/time_render"
        - $ref: "#/components/parameters/u64_format"
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/TurnPage"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: appendTurnAlias
      summary: Append a turn
      parameters:
        - $ref: "#/components/parameters/context"
        - $ref: "#/components/parameters/u64_format"
      requestBody: {$ref: "#/components/requestBodies/Append"}
      responses:
        "201": {description: Stored, content: {application/json: {schema: {$ref: "#/components/schemas/Placed"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/contexts/{id}/append:
    post:
      operationId: appendTurn
      summary: Append a turn
      parameters:
        - $ref: "#/components/parameters/context"
        - $ref: "#/components/parameters/u64_format"
      requestBody: {$ref: "#/components/requestBodies/Append"}
      responses:
        "201": {description: Stored, content: {application/json: {schema: {$ref: "#/components/schemas/Placed"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/contexts/{id}/append-batch:
    post:
      operationId: appendBatch
      summary: Append several turns, all or none
      parameters:
        - $ref: "#/components/parameters/context"
        - $ref: "#/components/parameters/u64_format"
      requestBody: {$ref: "#/components/requestBodies/Batch"}
      responses:
        "201": {description: Stored, content: {application/json: {schema: {$ref: "#/components/schemas/PlacedBatch"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/turns/{id}:
    get:
      operationId: getTurn
      summary: Get a turn
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/view"
        - $ref: "#/components/parameters/type_hint_mode"
        - $ref: "#/components/parameters/as_type_id"
        - $ref: "#/components/parameters/as_type_version"
        - $ref: "#/components/parameters/include_unknown"
        - $ref: "#/components/parameters/include_message"
        - $ref: "#/components/parameters/string_limit"
        - $ref: "#/components/parameters/max_payload_bytes"
        - $ref: "#/components/parameters/bytes_render"
        - $ref: "#/components/parameters/enum_render"
        - $ref: "#/components/parameters/time_render"
        - $ref: "#/components/parameters/u64_format"
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Turn"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/turns/{id}/redact:
    post:
      operationId: redactTurn
      summary: Replace a turn's payload with a marker, or with another
      description: Needs the role delete.
      parameters:
        - $ref: "#/components/parameters/id"
        - $ref: "#/components/parameters/u64_format"
      requestBody: {$ref: "#/components/requestBodies/Redact"}
      responses:
        "200": {description: Redacted, content: {application/json: {schema: {$ref: "#/components/schemas/Placed"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/turns/{id}/fs:
    get:
      operationId: listDirectory
      summary: List a directory of a turn's snapshot
      parameters:
        - $ref: "#/components/parameters/id"
        - {name: path, in: query, description: The root if empty, schema: {type: string}}
        - $ref: "#/components/parameters/u64_format"
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Listing"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/turns/{id}/fs/{path}:
    get:
      operationId: getFile
      summary: Get a file or directory of a turn's snapshot; the path may contain slashes
      parameters:
        - $ref: "#/components/parameters/id"
        - {name: path, in: path, required: true, schema: {type: string}}
        - {name: format, in: query, schema: {enum: [raw, json]}}
        - $ref: "#/components/parameters/u64_format"
      responses:
        "200": {$ref: "#/components/responses/File"}
        "206": {description: The range asked for}
        "304": {description: Not modified}
        default: {$ref: "#/components/responses/Error"}
  /v1/blobs/{hash}:
    get:
      operationId: getBlob
      summary: Get a blob's bytes
      parameters:
        - {name: hash, in: path, required: true, schema: {type: string}}
      responses:
        "200": {description: OK, content: {application/octet-stream: {}}}
        "206": {description: The range asked for}
        "304": {description: Not modified}
        default: {$ref: "#/components/responses/Error"}
  /v1/deletions:
    get:
      operationId: listDeletions
      summary: List the records of deletions, oldest first
      description: Needs the role delete.
      parameters:
        - {name: after, in: query, description: Only those with a higher deletion_id, schema: {type: integer, minimum: 0}}
        - {name: limit, in: query, schema: {type: integer, minimum: 0, default: 100}}
        - $ref: "#/components/parameters/u64_format"
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Deletions"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/registry/bundles/{id}:
    put:
      operationId: putBundle
      summary: Publish a bundle under the id in its body
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
      requestBody: {$ref: "#/components/requestBodies/Bundle"}
      responses:
        "201": {description: Stored, content: {application/json: {schema: {$ref: "#/components/schemas/Published"}}}}
        "204": {description: Already published}
        default: {$ref: "#/components/responses/Error"}
    get:
      operationId: getBundle
      summary: Get a bundle
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Bundle"}}}}
        "206": {description: The range asked for}
        "304": {description: Not modified}
        default: {$ref: "#/components/responses/Error"}
  /v1/registry/types:
    get:
      operationId: listTypes
      summary: List the registered types
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Types"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/registry/types/{id}/versions/{version}:
    get:
      operationId: getTypeVersion
      summary: Get one version of a type
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
        - {name: version, in: path, required: true, schema: {type: integer}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Descriptor"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/registry/renderers:
    get:
      operationId: listRenderers
      summary: Get the renderer of each type's latest version
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Renderers"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/events:
    get:
      operationId: streamEvents
      summary: Follow events from all frontends
      parameters:
        - {name: chunks, in: query, description: Also send pieces of turns in progress, schema: {type: boolean}}
      responses:
        "200": {description: Server-sent events, content: {text/event-stream: {}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/stats:
    get:
      operationId: getStats
      summary: Get the store's counts
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Stats"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/status:
    get:
      operationId: getStatus
      summary: Get the cluster's state and this frontend's traffic
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/metrics:
    get:
      operationId: getDashboard
      summary: Get this frontend's figures for CXDB's dashboard
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/errors:
    get:
      operationId: listErrors
      summary: List this frontend's last error replies, newest first
      parameters:
        - {name: limit, in: query, schema: {type: integer, minimum: 0, default: 50}}
      responses:
        "200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Failures"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/openapi.json:
    get:
      operationId: getOpenAPI
      summary: Get this document
      responses:
        "200": {description: OK, content: {application/json: {schema: {type: object}}}}
        default: {$ref: "#/components/responses/Error"}
