version: "2"

linters:
  default: standard
  # Nothing here may ask for forms newer than Go 1.20, which plugin/ cannot use.
  enable:
    - bodyclose
    - durationcheck
    - errorlint
    - gocheckcompilerdirectives
    - makezero
    - misspell
    - nilnesserr
    - nolintlint
    - reassign
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
    - whitespace
  settings:
    errorlint:
      # Yaegi cannot run errors.As on interpreted types.
      asserts: false
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
    rules:
      # Each call costs in the interpreter, so a comparison with a sentinel such as io.EOF stays one.
      - path: ^plugin/
        linters: [errorlint]
        text: comparing with|switch on an error
      # Symbols stop at Go 1.22 there, so the successor of a deprecated function may be missing.
      - path: ^plugin/
        linters: [staticcheck]
        text: "SA1019"
      - path: _test\.go$
        linters: [bodyclose, unparam]

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

run:
  timeout: 15m
