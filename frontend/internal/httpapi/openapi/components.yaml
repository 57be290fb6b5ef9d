components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
    basic: {type: http, scheme: basic, description: The token is the password}

  parameters:
    id: {name: id, in: path, required: true, schema: {type: integer, minimum: 1}}
    context: {name: id, in: path, required: true, description: "An id, or @ and a percent-encoded name", schema: {type: string}}
    after: {name: after, in: query, description: The next_after of the page before, schema: {type: string}}
    unlisted: {name: unlisted, in: query, description: Include unlisted contexts, schema: {type: boolean}}
    offset: {name: offset, in: query, schema: {type: integer, minimum: 0}}
    client_tag: {name: X-CXDB-Client-Tag, in: header, schema: {type: string}}
    short_client_tag: {name: X-Client-Tag, in: header, schema: {type: string}}
    include_provenance: {name: include_provenance, in: query, schema: {type: boolean}}
    include_lineage: {name: include_lineage, in: query, schema: {type: boolean}}
    include_unknown: {name: include_unknown, in: query, schema: {type: boolean}}
    include_message: {name: include_message, in: query, schema: {type: boolean}}
    u64_format: {name: u64_format, in: query, schema: {enum: [number, string]}}
    view: {name: view, in: query, schema: {enum: [typed, raw, both]}}
    type_hint_mode: {name: type_hint_mode, in: query, schema: {enum: [inherit, latest, explicit]}}
    as_type_id: {name: as_type_id, in: query, schema: {type: string}}
    as_type_version: {name: as_type_version, in: query, schema: {type: integer}}
    string_limit: {name: string_limit, in: query, schema: {type: integer}}
    max_payload_bytes: {name: max_payload_bytes, in: query, schema: {type: integer}}
    bytes_render: {name: bytes_render, in: query, schema: {enum: [base64, hex, len_only]}}
    enum_render: {name: enum_render, in: query, schema: {enum: [label, number, both]}}
    time_render: {name: time_render, in: query, schema: {enum: [iso, unix_ms]}}

  requestBodies:
    Create: {content: {application/json: {schema: {$ref: "#/components/schemas/Create"}}}}
    Fork: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Fork"}}}}
    Append: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Append"}}}}
    Batch: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Batch"}}}}
    Commit: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Commit"}}}}
    Patch: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Patch"}}}}
    Delete: {content: {application/json: {schema: {$ref: "#/components/schemas/Delete"}}}}
    Redact: {content: {application/json: {schema: {$ref: "#/components/schemas/Redact"}}}}
    Bundle: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Bundle"}}}}

  responses:
    Error: {description: An error, content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}}
    File:
      description: A file's bytes, its entry with format=json, or a directory's listing
      headers: {X-Fs-Hash: {schema: {type: string}}, X-Fs-Mode: {schema: {type: string}}}
      content:
        application/json: {schema: {anyOf: [{$ref: "#/components/schemas/Listing"}, {$ref: "#/components/schemas/Entry"}]}}
        "*/*": {}

  schemas:
    Error:
      type: object
      required: [error]
      properties: {error: {$ref: "#/components/schemas/Problem"}}
    Problem:
      type: object
      required: [message]
      properties:
        code: {type: integer}
        message: {type: string}
        reason: {enum: [wrong_version, name_taken, key_reused, needs_upgrade, append_only, head_moved]}
        step: {type: integer, description: The index of the step at fault}
        version: {type: integer, description: "The context's present version, with wrong_version"}
    QueryError:
      type: object
      required: [error, error_type, field, position]
      properties:
        error: {type: string}
        error_type: {enum: [SyntaxError, UnknownField, InvalidOperator, InvalidValue]}
        field: {type: [string, "null"]}
        position: {type: object, additionalProperties: {type: integer}}
    Create:
      type: object
      properties: {base_turn_id: {type: [integer, string]}}
    Fork:
      type: object
      required: [base_turn_id]
      properties: {base_turn_id: {type: [integer, string]}}
    Append:
      type: object
      required: [type_id]
      properties:
        type_id: {type: string}
        type_version: {type: [integer, string], description: Required unless there is json}
        json: {description: Stored byte for byte}
        data: {}
        payload: {}
        payload_base64: {type: string}
        parent_turn_id: {type: [integer, string]}
        idempotency_key: {type: string}
        expected_head_turn_id: {type: [integer, string]}
    Batch:
      type: object
      properties:
        turns: {type: array, items: {$ref: "#/components/schemas/Append"}}
        items: {type: array, items: {$ref: "#/components/schemas/Append"}}
        parent_turn_id: {type: [integer, string]}
        idempotency_key: {type: string}
        expected_head_turn_id: {type: [integer, string]}
    Commit:
      type: object
      required: [steps]
      additionalProperties: false
      properties:
        idempotency_key: {type: string}
        steps: {type: array, minItems: 1, maxItems: 1000, items: {$ref: "#/components/schemas/Step"}}
    Step:
      type: object
      additionalProperties: false
      properties:
        context: {type: [integer, string], description: "An id, or @ and a name. Left out, a new context."}
        if_version: {type: [integer, string]}
        head: {type: [integer, string]}
        discard: {type: boolean, description: Delete the turns that head cuts off. Needs the role delete.}
        turns: {type: array, items: {$ref: "#/components/schemas/NewTurn"}}
        set: {$ref: "#/components/schemas/Change"}
        delete: {type: boolean, description: Delete the context. Needs the role delete.}
    NewTurn:
      type: object
      required: [type_id]
      additionalProperties: false
      properties:
        type_id: {type: string}
        type_version: {type: [integer, string], default: 1}
        time: {type: string, format: date-time}
        json: {description: Stored byte for byte}
        data: {}
        payload_base64: {type: string}
    Change:
      type: object
      additionalProperties: false
      properties:
        name: {type: [string, "null"]}
        title: {type: [string, "null"]}
        labels: {type: [array, "null"], items: {type: string}}
        attributes: {type: [object, "null"], description: A merge patch}
        unlisted: {type: [boolean, "null"]}
        ttl_seconds: {type: [integer, "null"], minimum: 1, maximum: 3153600000, description: Delete it this long after its last change. Needs the role delete.}
    Patch:
      type: object
      description: The fields to change stand in set, or beside if_version
      additionalProperties: false
      properties:
        if_version: {type: [integer, string]}
        idempotency_key: {type: string}
        set: {$ref: "#/components/schemas/Change"}
        name: {$ref: "#/components/schemas/Change/properties/name"}
        title: {$ref: "#/components/schemas/Change/properties/title"}
        labels: {$ref: "#/components/schemas/Change/properties/labels"}
        attributes: {$ref: "#/components/schemas/Change/properties/attributes"}
        unlisted: {$ref: "#/components/schemas/Change/properties/unlisted"}
        ttl_seconds: {$ref: "#/components/schemas/Change/properties/ttl_seconds"}
    Delete:
      type: object
      additionalProperties: false
      properties: {if_version: {type: [integer, string]}, idempotency_key: {type: string}}
    Redact:
      type: object
      additionalProperties: false
      properties:
        replacement: {$ref: "#/components/schemas/NewTurn", description: Without a time}
        everywhere: {type: boolean, description: Also every other turn with the same payload}
        idempotency_key: {type: string}
    Deletions:
      type: object
      required: [deletions, next_after]
      properties:
        deletions: {type: array, items: {$ref: "#/components/schemas/Deletion"}}
        next_after: {type: [integer, string, "null"]}
    Deletion:
      type: object
      required: [deletion_id, kind, time_unix_ms, by, context_ids]
      properties:
        deletion_id: {type: [integer, string]}
        kind: {enum: [delete, expire, discard, redact, import]}
        time_unix_ms: {type: integer}
        by: {type: [string, "null"], description: The id of the token that asked}
        context_ids: {type: array, items: {type: [integer, string]}}
        turn_id: {type: [integer, string], description: "The turn that was redacted, or the head before a discard"}
        head_turn_id: {type: [integer, string], description: The head after a discard}
        everywhere: {type: boolean}
    Access:
      type: object
      required: [role, token_id, append_only]
      properties:
        role: {enum: [read, write, delete, admin]}
        token_id: {type: [string, "null"]}
        append_only: {type: boolean}
    Committed:
      type: object
      required: [results]
      properties: {results: {type: array, items: {$ref: "#/components/schemas/StepResult"}}}
    StepResult:
      type: object
      required: [context_id, name, version, head_turn_id, head_depth, turns]
      properties:
        context_id: {type: [integer, string]}
        name: {type: [string, "null"]}
        version: {type: integer}
        head_turn_id: {type: [integer, string]}
        head_depth: {type: integer}
        turns: {type: array, items: {$ref: "#/components/schemas/Placed"}}
        deleted: {type: boolean}
        warnings: {type: array, items: {type: string}}
    Head:
      type: object
      required: [context_id, head_turn_id, head_depth]
      properties:
        context_id: {type: [integer, string]}
        head_turn_id: {type: [integer, string]}
        head_depth: {type: integer}
        version: {type: integer}
        redactions: {type: integer, description: Changes whenever a turn of the store is redacted}
        registry_bundle_id: {type: [string, "null"]}
    Placed:
      type: object
      required: [turn_id, parent_turn_id, depth, content_hash]
      properties:
        context_id: {type: [integer, string]}
        turn_id: {type: [integer, string]}
        parent_turn_id: {type: [integer, string]}
        depth: {type: integer}
        content_hash: {type: string}
        redacted: {type: boolean}
        warnings: {type: array, items: {type: string}}
    PlacedBatch:
      type: object
      required: [context_id, turns, partial]
      properties:
        context_id: {type: [integer, string]}
        turns: {type: array, items: {$ref: "#/components/schemas/Placed"}}
        partial: {type: boolean}
        warnings: {type: array, items: {type: string}}
    Context:
      type: object
      required: [context_id, head_turn_id, head_depth, created_at_unix_ms, last_activity_at, version, is_live]
      properties:
        context_id: {type: [integer, string]}
        head_turn_id: {type: [integer, string]}
        head_depth: {type: integer}
        created_at_unix_ms: {type: integer}
        last_activity_at: {type: integer}
        version: {type: integer}
        is_live: {type: boolean}
        name: {type: string}
        attributes: {type: object}
        unlisted: {type: boolean}
        ttl_seconds: {type: integer}
        session_id: {type: [integer, string]}
        base_turn_id: {type: [integer, string]}
        base_context_id: {type: [integer, string, "null"]}
        client_tag: {type: string}
        title: {type: string}
        labels: {type: array, items: {type: string}}
        provenance: {type: object}
        lineage: {$ref: "#/components/schemas/Lineage"}
    Lineage:
      type: object
      required: [parent_context_id, root_context_id, spawn_reason, child_context_count, child_context_ids]
      properties:
        parent_context_id: {type: [integer, string, "null"]}
        root_context_id: {type: [integer, string, "null"]}
        spawn_reason: {type: [string, "null"]}
        child_context_count: {type: integer}
        child_context_ids: {type: array, items: {type: [integer, string]}}
    ContextProvenance:
      type: object
      required: [context_id, provenance]
      properties: {context_id: {type: [integer, string]}, provenance: {type: [object, "null"]}}
    ContextList:
      type: object
      required: [contexts, next_after, count, active_sessions, active_tags]
      properties:
        contexts: {type: array, items: {$ref: "#/components/schemas/Context"}}
        next_after: {type: [string, "null"]}
        count: {type: integer}
        active_sessions: {type: array, items: {$ref: "#/components/schemas/Session"}}
        active_tags: {type: array, items: {type: string}}
    Session:
      type: object
      required: [session_id, client_tag, connected_at, last_activity_at, context_count, peer_addr]
      properties:
        session_id: {type: [integer, string]}
        client_tag: {type: string}
        connected_at: {type: integer}
        last_activity_at: {type: integer}
        context_count: {type: integer}
        peer_addr: {type: string}
    SearchResult:
      type: object
      required: [contexts, next_after, elapsed_ms, query]
      properties:
        contexts: {type: array, items: {$ref: "#/components/schemas/Context"}}
        next_after: {type: [string, "null"]}
        total_count: {type: integer}
        elapsed_ms: {type: integer}
        query: {type: string}
    Children:
      type: object
      required: [context_id, recursive, children, count]
      properties:
        context_id: {type: [integer, string]}
        recursive: {type: boolean}
        children: {type: array, items: {$ref: "#/components/schemas/Context"}}
        count: {type: integer}
    Forks:
      type: object
      required: [context_id, forks, count, total_count]
      properties:
        context_id: {type: [integer, string]}
        forks: {type: array, items: {$ref: "#/components/schemas/Context"}}
        count: {type: integer}
        total_count: {type: integer}
    TurnPage:
      type: object
      required: [meta, turns, next_before_turn_id, next_after_turn_id]
      properties:
        meta: {$ref: "#/components/schemas/Head"}
        turns: {type: array, items: {$ref: "#/components/schemas/Turn"}}
        next_before_turn_id: {type: [integer, string, "null"]}
        next_after_turn_id: {type: [integer, string]}
    Turn:
      type: object
      required: [turn_id, parent_turn_id, depth, context_id, created_at_unix_ms, declared_type, uncompressed_len, content_hash_b3, encoding]
      properties:
        turn_id: {type: [integer, string]}
        parent_turn_id: {type: [integer, string]}
        depth: {type: integer}
        context_id: {type: [integer, string]}
        created_at_unix_ms: {type: integer}
        declared_type: {$ref: "#/components/schemas/Type"}
        uncompressed_len: {type: integer}
        content_hash_b3: {type: string}
        decoded_as: {$ref: "#/components/schemas/Type"}
        data: {}
        unknown: {type: object}
        message: {$ref: "#/components/schemas/Message"}
        bookkeeping: {type: boolean}
        projection_error: {$ref: "#/components/schemas/Problem"}
        payload_omitted: {type: boolean}
        redacted: {type: boolean}
        encoding: {type: integer}
        compression: {type: integer}
        bytes_b64: {type: string}
        bytes_hex: {type: string}
        bytes_len: {type: integer}
    Message:
      type: object
      required: [parts]
      properties:
        role: {type: string}
        name: {type: string}
        parts: {type: array, items: {$ref: "#/components/schemas/MessagePart"}}
        rest: {type: object}
    MessagePart:
      type: object
      required: [kind]
      properties:
        kind: {enum: [text, reasoning, error, refusal, tool_call, tool_result, image, file, encrypted, other]}
        role: {type: string}
        name: {type: string}
        call_id: {type: string}
        text: {type: string}
        url: {type: string}
        value: {}
        failed: {type: boolean}
        images: {type: array, items: {type: string}}
    Type:
      type: object
      required: [type_id, type_version]
      properties: {type_id: {type: string}, type_version: {type: integer}}
    Listing:
      type: object
      required: [turn_id, path, fs_root_hash, entries]
      properties:
        turn_id: {type: [integer, string]}
        path: {type: string}
        fs_root_hash: {type: string}
        entries: {type: array, items: {$ref: "#/components/schemas/Entry"}}
    Entry:
      type: object
      required: [name, kind, mode, size, hash]
      properties:
        name: {type: string}
        kind: {enum: [file, dir, symlink]}
        mode: {type: string}
        size: {type: integer}
        hash: {type: string}
        turn_id: {type: [integer, string]}
        path: {type: string}
        content_base64: {type: string}
    Bundle:
      type: object
      required: [registry_version, bundle_id]
      properties:
        registry_version: {type: integer}
        bundle_id: {type: string}
        types: {type: object, additionalProperties: {$ref: "#/components/schemas/Versions"}}
        enums: {type: object, additionalProperties: {type: object, additionalProperties: {type: string}}}
    Versions:
      type: object
      properties: {versions: {type: object, additionalProperties: {$ref: "#/components/schemas/Descriptor"}}}
    Descriptor:
      type: object
      required: [fields]
      properties:
        fields: {type: object, additionalProperties: {$ref: "#/components/schemas/Field"}}
        renderer: {$ref: "#/components/schemas/Renderer"}
    Field:
      type: object
      required: [name, type]
      properties:
        name: {type: string}
        type: {type: string}
        enum: {type: string}
        ref: {type: string}
        items: {type: [string, object]}
        optional: {type: boolean}
    Renderer:
      type: object
      required: [esm_url]
      properties: {esm_url: {type: string}, component: {type: string}, integrity: {type: string}}
    Renderers:
      type: object
      required: [renderers]
      properties: {renderers: {type: object, additionalProperties: {$ref: "#/components/schemas/Renderer"}}}
    Published:
      type: object
      required: [bundle_id]
      properties: {bundle_id: {type: string}}
    Types:
      type: object
      required: [types]
      properties: {types: {type: array, items: {$ref: "#/components/schemas/LatestVersion"}}}
    LatestVersion:
      type: object
      required: [type_id, latest_version, bundle_id]
      properties: {type_id: {type: string}, latest_version: {type: integer}, bundle_id: {type: string}}
    Stats:
      type: object
      required: [contexts, turns, blobs, storage_bytes, dedup_hit_rate]
      properties:
        contexts: {type: integer}
        turns: {type: integer}
        blobs: {type: integer}
        storage_bytes: {type: integer}
        dedup_hit_rate: {type: number}
    Status:
      type: object
      required: [instance, sequencer, epoch, position, covered, tables, format, unindexed, erasure, frontends, frontend]
      properties:
        instance: {type: string}
        sequencer: {type: string}
        epoch: {type: integer}
        position: {type: integer}
        covered: {type: integer}
        last_checkpoint: {type: string, format: date-time}
        tables: {type: integer}
        format: {type: integer}
        unindexed: {type: integer}
        erasure: {$ref: "#/components/schemas/Erasure"}
        frontends: {type: array, items: {type: object}}
        frontend: {type: object}
    Erasure:
      type: object
      required: [deletions, running]
      properties:
        deletions: {type: integer, description: How many wait for erasure}
        since: {type: string, format: date-time}
        due: {type: string, format: date-time}
        running: {type: boolean}
        problem: {type: string, description: Why the last erasure failed}
    Failures:
      type: object
      required: [errors]
      properties: {errors: {type: array, items: {$ref: "#/components/schemas/Failure"}}}
    Failure:
      type: object
      required: [timestamp_ms, kind, status_code, message]
      properties: {timestamp_ms: {type: integer}, kind: {type: string}, status_code: {type: integer}, message: {type: string}, path: {type: string}}
