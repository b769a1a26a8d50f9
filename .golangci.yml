version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - exhaustive
    - gocritic
    - intrange
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        # Closing what was only read, and printing progress, have no failure worth handling.
        - (io.Closer).Close
        - (net.Conn).Close
        - (*net.TCPListener).Close
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        - os.RemoveAll
    exhaustive:
      default-signifies-exhaustive: true
  exclusions:
    rules:
      # Tests state statuses and methods as the wire has them.
      - {path: _test\.go, linters: [usestdlibvars]}
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
