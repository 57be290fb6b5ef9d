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
    # Imports run one way: cmd, frontend, turnlog, cas, then cache and internal/bucket.
    depguard:
      rules:
        below-frontend:
          files: ["${base-path}/turnlog/**", "${base-path}/internal/**", "!$test"]
          deny:
            - pkg: github.com/cxstore/cxstore/frontend
              desc: only cmd may import frontend
        turnlog:
          files: ["${base-path}/turnlog/**", "!$test"]
          deny:
            - pkg: github.com/cxstore/cxstore/client
              desc: turnlog knows no socket
            - pkg: github.com/cxstore/cxstore/internal/wire
              desc: turnlog knows no socket
        cas:
          files: ["${base-path}/cas/**", "!$test"]
          deny:
            - pkg: github.com/cxstore/cxstore/frontend
              desc: cas lies below frontend
            - pkg: github.com/cxstore/cxstore/turnlog
              desc: cas lies below turnlog
            - pkg: github.com/cxstore/cxstore/client
              desc: cas knows no socket
        bottom:
          files: ["${base-path}/cache/**", "${base-path}/internal/bucket/**", "!$test"]
          list-mode: lax
          allow: [github.com/cxstore/cxstore/internal/bucket]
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
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt, goimports]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
