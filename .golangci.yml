version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocheckcompilerdirectives
    - gochecknoinits
    - gocritic
    - intrange
    - lll
    - makezero
    - misspell
    - nilnesserr
    - nolintlint
    - reassign
    - revive
    - unconvert
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    # Imports run one way: cmd → coordinator → worker → tasks → protocol, and cmd → reporters → protocol.
    depguard:
      rules:
        protocol:
          files: ["${base-path}/protocol/**", "!$test"]
          list-mode: strict
          allow: [$gostd]
        internal:
          files: ["${base-path}/internal/**"]
          deny:
            - { pkg: github.com/nadle-go/nadle/cmd, desc: shared packages are below the folders that use them }
            - { pkg: github.com/nadle-go/nadle/coordinator, desc: shared packages are below the folders that use them }
            - { pkg: github.com/nadle-go/nadle/worker, desc: shared packages are below the folders that use them }
            - { pkg: github.com/nadle-go/nadle/reporters, desc: shared packages are below the folders that use them }
        tasks:
          files: ["${base-path}/tasks/**"]
          deny:
            - { pkg: github.com/nadle-go/nadle/worker, desc: tasks reach the worker through tasks.Context }
            - { pkg: github.com/nadle-go/nadle/coordinator, desc: the coordinator is above tasks }
            - { pkg: github.com/nadle-go/nadle/reporters, desc: only cmd uses reporters }
        worker:
          files: ["${base-path}/worker/**"]
          deny:
            - { pkg: github.com/nadle-go/nadle/coordinator, desc: a worker reaches the coordinator through frames }
            - { pkg: github.com/nadle-go/nadle/reporters, desc: only cmd uses reporters }
        # The cache's packages import only downward: outputs → store → index and tasklog → layout → key and disk.
        cache-store:
          files: ["${base-path}/worker/cache/internal/store/**"]
          deny:
            - { pkg: github.com/nadle-go/nadle/worker/cache/internal/outputs, desc: it is not below this package }
        cache-index:
          files: ["${base-path}/worker/cache/internal/index/**"]
          deny:
            - { pkg: github.com/nadle-go/nadle/worker/cache/internal/outputs, desc: it is not below this package }
            - { pkg: github.com/nadle-go/nadle/worker/cache/internal/store, desc: it is not below this package }
            - { pkg: github.com/nadle-go/nadle/worker/cache/internal/tasklog, desc: it is not below this package }
        cache-tasklog:
          files: ["${base-path}/worker/cache/internal/tasklog/**"]
          deny:
            - { pkg: github.com/nadle-go/nadle/worker/cache/internal/outputs, desc: it is not below this package }
            - { pkg: github.com/nadle-go/nadle/worker/cache/internal/store, desc: it is not below this package }
            - { pkg: github.com/nadle-go/nadle/worker/cache/internal/index, desc: it is not below this package }
        cache-layout:
          files: ["${base-path}/worker/cache/internal/layout/**"]
          deny:
            - { pkg: github.com/nadle-go/nadle/worker/cache/internal/outputs, desc: it is not below this package }
            - { pkg: github.com/nadle-go/nadle/worker/cache/internal/store, desc: it is not below this package }
            - { pkg: github.com/nadle-go/nadle/worker/cache/internal/index, desc: it is not below this package }
            - { pkg: github.com/nadle-go/nadle/worker/cache/internal/tasklog, desc: it is not below this package }
        cache-bottom:
          files: ["${base-path}/worker/cache/internal/key/**", "${base-path}/worker/cache/internal/disk/**"]
          deny:
            - { pkg: github.com/nadle-go/nadle/worker/cache/internal/, desc: it is not below this package }
        coordinator:
          files: ["${base-path}/coordinator/**"]
          deny:
            - { pkg: github.com/nadle-go/nadle/reporters, desc: the coordinator reaches reporters through events }
        reporters:
          files: ["${base-path}/reporters/**"]
          deny:
            - { pkg: github.com/nadle-go/nadle/coordinator, desc: reporters know only the protocol }
            - { pkg: github.com/nadle-go/nadle/worker, desc: reporters know only the protocol }
            - { pkg: github.com/nadle-go/nadle/tasks, desc: reporters know only the protocol }
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    lll:
      line-length: 120
      tab-width: 1
    staticcheck:
      # Error texts are the spec's sentences, with their capitals and full stops.
      checks: [all, -ST1005]
    revive:
      enable-default-rules: true
      rules:
        - { name: error-strings, disabled: true }
  exclusions:
    rules:
      # A deferred Close is a clean-up. Where its error matters, the code calls Close and checks it.
      - linters: [errcheck]
        source: 'defer .*\.Close\(\)'
      # A deprecated alias needs only the comment that names its replacement.
      - linters: [revive, staticcheck]
        path: deprecated\.go$
        text: '^(exported|ST102[0-2]):'
      # These fields of a stat have other types on macOS.
      - linters: [unconvert]
        source: '\w+\((st|now)\.(Dev|Mode)\)'

formatters:
  enable: [gofmt, goimports]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
