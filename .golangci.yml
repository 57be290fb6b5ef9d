version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - intrange
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    # Imports run one way: cmd, frontend, internal/tools, turnlog, cas, then cache and the rest of internal.
    depguard:
      rules:
        below-frontend:
          files: ["${base-path}/turnlog/**", "${base-path}/internal/**", "!$test"]
          deny:
            - pkg: github.com/cxstore/cxstore/frontend
              desc: only cmd may import frontend
        frontend:
          files: ["${base-path}/frontend/**", "!$test"]
          list-mode: lax
          allow: [github.com/cxstore/cxstore/internal/tools/cxdbdata] # to refuse a folder of CXDB's
          deny:
            - pkg: github.com/cxstore/cxstore/internal/tools
              desc: a frontend serves, and leaves the tools to the command
        below-turnlog:
          files: ["${base-path}/internal/**", "!${base-path}/internal/tools/**", "!$test"]
          deny:
            - pkg: github.com/cxstore/cxstore/turnlog
              desc: what uses the store belongs in internal/tools
            - pkg: github.com/cxstore/cxstore/internal/tools
              desc: the tools lie on top of the store
        turnlog:
          files: ["${base-path}/turnlog/**", "!$test"]
          deny:
            - pkg: github.com/cxstore/cxstore/client
              desc: turnlog knows no socket
            - pkg: github.com/cxstore/cxstore/internal/wire
              desc: turnlog knows no socket
            - pkg: github.com/cxstore/cxstore/internal/tools
              desc: the tools lie on top of the store
        cas:
          files: ["${base-path}/cas/**", "!$test"]
          deny:
            - pkg: github.com/cxstore/cxstore/frontend
              desc: cas lies below frontend
            - pkg: github.com/cxstore/cxstore/turnlog
              desc: cas lies below turnlog
            - pkg: github.com/cxstore/cxstore/client
              desc: cas knows no socket
            - pkg: github.com/cxstore/cxstore/internal/tools
              desc: the tools lie on top of the store
        bottom:
          files: ["${base-path}/cache/**", "${base-path}/internal/bucket/**", "!$test"]
          list-mode: lax
          allow: [github.com/cxstore/cxstore/internal/bucket, github.com/cxstore/cxstore/internal/codec]
          deny:
            - pkg: github.com/cxstore/cxstore
              desc: cache and internal/bucket are the lowest layer
        client:
          files: ["${base-path}/client/**", "${base-path}/internal/wire/**", "!$test"]
          list-mode: lax
          allow: [github.com/cxstore/cxstore/internal/wire]
          deny:
            - pkg: github.com/cxstore/cxstore
              desc: the client imports only internal/wire, so that its users link no server
        # Under turnlog/internal, each package may import only those that it lists,
        # which all come after it. docs/architecture.md has the picture.
        cluster:
          files: ["${base-path}/turnlog/internal/cluster/**", "!$test"]
          <<: &only-those-listed
            list-mode: lax
            deny: [{pkg: github.com/cxstore/cxstore/turnlog, desc: "it is not among this package's lower layers"}]
          allow:
            - &outbox github.com/cxstore/cxstore/turnlog/internal/outbox
            - &sequencer github.com/cxstore/cxstore/turnlog/internal/sequencer
            - &upkeep github.com/cxstore/cxstore/turnlog/internal/upkeep
            - &live github.com/cxstore/cxstore/turnlog/internal/live
            - &rules github.com/cxstore/cxstore/turnlog/internal/rules
            - &view github.com/cxstore/cxstore/turnlog/internal/view
            - &index github.com/cxstore/cxstore/turnlog/internal/index
            - &erasure github.com/cxstore/cxstore/turnlog/internal/erasure
            - &holds github.com/cxstore/cxstore/turnlog/internal/holds
            - &replica github.com/cxstore/cxstore/turnlog/internal/replica
            - &storage github.com/cxstore/cxstore/turnlog/internal/storage
            - &link github.com/cxstore/cxstore/turnlog/internal/link
            - &lease github.com/cxstore/cxstore/turnlog/internal/lease
            - &format github.com/cxstore/cxstore/turnlog/internal/format
            - &table github.com/cxstore/cxstore/turnlog/internal/table
            - &memtable github.com/cxstore/cxstore/turnlog/internal/memtable
            - &model github.com/cxstore/cxstore/turnlog/internal/model
            - &kv github.com/cxstore/cxstore/turnlog/internal/kv
            - &wait github.com/cxstore/cxstore/turnlog/internal/wait
        repair:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/repair/**", "!$test"]
          allow: [*upkeep, *rules, *replica, *storage, *format, *table, *model, *kv]
        outbox:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/outbox/**", "!$test"]
          allow: [*rules, *format, *model, *wait]
        sequencer:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/sequencer/**", "!$test"]
          allow: [*rules, *replica, *storage, *format, *model, *wait]
        upkeep:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/upkeep/**", "!$test"]
          allow: [*rules, *erasure, *index, *replica, *storage, *format, *table, *model, *kv, *wait]
        live:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/live/**", "!$test"]
          allow: [*view, *replica, *link, *format, *model, *wait]
        rules:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/rules/**", "!$test"]
          allow: [*view, *holds, *replica, *format, *table, *model, *kv, *wait]
        view:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/view/**", "!$test"]
          allow: [*index, *holds, *replica, *format, *table, *model, *kv]
        index:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/index/**", "!$test"]
          allow: [*replica, *format, *table, *model, *kv]
        erasure:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/erasure/**", "!$test"]
          allow: [*view, *holds, *replica, *storage, *format, *table, *model, *kv]
        holds:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/holds/**", "!$test"]
          allow: [*replica, *format, *model, *kv]
        replica:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/replica/**", "!$test"]
          allow: [*storage, *format, *table, *memtable, *model, *kv]
        storage:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/storage/**", "!$test"]
          allow: [*format, *table, *model, *wait]
        link:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/link/**", "!$test"]
          allow: [*model, *wait]
        lease:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/lease/**", "!$test"]
          allow: [*wait]
        format:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/format/**", "!$test"]
          allow: [*table, *model, *kv]
        table:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/table/**", "!$test"]
          allow: [*kv]
        memtable:
          <<: *only-those-listed
          files: ["${base-path}/turnlog/internal/memtable/**", "!$test"]
          allow: [*kv]
        # model, kv, wait, and any package that has no rule yet.
        leaves:
          <<: *only-those-listed
          files:
            - ${base-path}/turnlog/internal/**
            - "!${base-path}/turnlog/internal/{cluster,repair,outbox,sequencer,upkeep,live,rules,view,index,erasure,holds,replica,storage,link,lease,format,table,memtable}/**"
            - "!$test"
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt, goimports]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
