packages:
  - packages/*
  - apps/*
  - bench
  - internal
  - tests

confirmModulesPurge: false
updateNotifier: false

# These ship their binaries as optional dependencies and need no install script.
ignoredBuiltDependencies:
  - esbuild
  - msgpackr-extract
