version: "2"

run:
  timeout: 10m

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - forbidigo
    - gocognit
    - gocritic
    - godox
    - intrange
    - misspell
    - nilnesserr
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign

  settings:
    # Imports point one way: cmd -> transport, runners -> cluster -> fsm.
    depguard:
      rules:
        fsm:
          files: ["${base-path}/fsm/**", "!$test"]
          deny:
            - { pkg: trivet/cluster, desc: imports point towards fsm }
            - { pkg: trivet/runners, desc: imports point towards fsm }
            - { pkg: trivet/transport, desc: imports point towards fsm }
            - { pkg: github.com/hashicorp, desc: the state machine knows no Raft type }
            - { pkg: crypto/rand, desc: random bytes travel in the log }
            - { pkg: math/rand, desc: random bytes travel in the log }
            - { pkg: hash/maphash, desc: its seeds differ between replicas }
            - { pkg: context, desc: applying is never cancelled }
            - { pkg: log, desc: the state machine does no I/O }
            - { pkg: net$, desc: the state machine does no I/O }
            - { pkg: net/http, desc: the state machine does no I/O }
            - { pkg: os, desc: the state machine does no I/O }
            - { pkg: syscall, desc: the state machine does no I/O }
        cluster:
          files: ["${base-path}/cluster/**", "!$test"]
          deny:
            - { pkg: trivet/runners, desc: imports point towards fsm }
            - { pkg: trivet/transport, desc: imports point towards fsm }
            - { pkg: trivet/fsm/cron, desc: the cluster knows no kind of state }
            - { pkg: trivet/fsm/imported, desc: the cluster knows no kind of state }
            - { pkg: trivet/fsm/jobs, desc: the cluster knows no kind of state }
            - { pkg: trivet/fsm/locks, desc: the cluster knows no kind of state }
            - { pkg: trivet/fsm/schedule, desc: the cluster knows no kind of state }
            - { pkg: trivet/fsm/signals, desc: the cluster knows no kind of state }
            - { pkg: trivet/fsm/values, desc: the cluster knows no kind of state }
        cluster-parts:
          files: ["${base-path}/cluster/*/*.go", "!${base-path}/cluster/clustertest/*.go", "!$test"]
          deny:
            - { pkg: trivet/cluster$, desc: a part is handed what it needs and knows no Node }
        raft:
          files:
            - "!${base-path}/cluster/consensus/*.go"
            - "!${base-path}/cluster/store/*.go"
            - "!${base-path}/cluster/offline/*.go"
            - "!${base-path}/test/**"
            - "!$test"
          deny:
            - { pkg: github.com/hashicorp/raft, desc: use cluster/consensus }
        membership:
          files: ["${base-path}/cluster/membership/*.go", "!$test"]
          # Its decisions are pure functions, so it may import only these.
          list-mode: strict
          allow: [cmp$, errors$, fmt$, slices$, time$, trivet/fsm$, trivet/fsm/op$]
        outbox-and-link:
          files: ["${base-path}/cluster/outbox/*.go", "${base-path}/cluster/link/*.go", "!$test"]
          deny:
            - { pkg: trivet/cluster/consensus, desc: commands travel to a leader without knowing how it is chosen }
            - { pkg: trivet/cluster/store, desc: commands on their way are not stored }
        jobjson:
          files: ["${base-path}/transport/jobjson/**", "!$test"]
          deny:
            - { pkg: trivet/cluster, desc: it only parses and renders; transport/jobops commits }
        cli:
          files: ["${base-path}/cmd/trivet/cli/**", "!$test"]
          deny:
            - { pkg: trivet/cmd/trivet/server, desc: the operator's commands are clients of the API }
            - { pkg: trivet/transport/httpapi, desc: the API's types are in transport/apijson }
        server:
          files: ["${base-path}/cmd/trivet/server/**", "!$test"]
          deny:
            - { pkg: trivet/cmd/trivet/cli, desc: main joins the server and the operator's commands }
        runners:
          files: ["${base-path}/runners/**", "!$test"]
          deny:
            - { pkg: trivet/transport, desc: runners know no protocol }
        faktory:
          files: ["${base-path}/transport/faktory/**", "!$test"]
          deny:
            - { pkg: trivet/transport/dflockd, desc: a protocol knows no other }
            - { pkg: trivet/transport/ztick, desc: a protocol knows no other }
        dflockd:
          files: ["${base-path}/transport/dflockd/**", "!$test"]
          deny:
            - { pkg: trivet/transport/faktory, desc: a protocol knows no other }
            - { pkg: trivet/transport/ztick, desc: a protocol knows no other }
        ztick:
          files: ["${base-path}/transport/ztick/**", "!$test"]
          deny:
            - { pkg: trivet/transport/dflockd, desc: a protocol knows no other }
            - { pkg: trivet/transport/faktory, desc: a protocol knows no other }
        below-cmd:
          files: ["!${base-path}/cmd/**", "!${base-path}/test/**", "!$test"]
          deny:
            - { pkg: trivet/cmd, desc: imports point towards fsm }
        product:
          files: ["!${base-path}/test/**", "!$test"]
          deny:
            - { pkg: trivet/test, desc: test code stays out of the binary }
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker|Local|LoadLocation)$
          msg: pure code is told the time; for the state machine it travels in the log
        - pattern: ^(fmt\.Print.*|print|println)$
          msg: pure code does no I/O
    gocognit:
      min-complexity: 30
    revive:
      rules:
        - name: context-as-argument
          arguments: [{ allowTypesBefore: "*testing.T,testing.TB" }]
        - name: error-return
        - name: error-strings
        - name: exported
          arguments: [disableChecksOnMethods, disableChecksOnConstants, disableChecksOnVariables]
        - name: file-length-limit
          arguments: [{ max: 450 }]
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: superfluous-else
        - name: var-naming
    nolintlint:
      require-explanation: true
      require-specific: true

  exclusions:
    rules:
      - { linters: [forbidigo], path-except: ^(fsm|cluster/membership)/ }
      - { linters: [forbidigo, gocognit], path: _test\.go$ }
      # Where closing can lose data, the code syncs first and checks that.
      - { linters: [errcheck], text: "\\.Close` is not checked" }

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [trivet]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
