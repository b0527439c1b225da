import { availableParallelism } from 'node:os'
import { defineConfig } from 'vitest/config'

// A pattern takes no backslashes, on Windows either.
const root = import.meta.dirname.replaceAll('\\', '/')

export default defineConfig({
  // Node 20 cannot parse `using`.
  oxc: { target: 'node20' },
  test: {
    alias: { '#test-support': `${root}/test-support` },
    include: ['{packages,apps}/*/src/**/*.test.ts', '{tests,bench/src,scripts}/**/*.test.ts'],
    exclude: ['**/node_modules/**', '**/.{git,cache,turbo}/**'],
    // Tests import the built packages by name, and Node loads them as it would for a user.
    server: { deps: { external: [/\/dist\//] } },
    globalSetup: 'test-support/build.ts',
    // No test imports the source, so Vitest cannot tell which tests a change affects.
    forceRerunTriggers: [`${root}/{packages/*,apps/*,internal}/src/**`],
    execArgv: ['--expose-gc'],
    // Many tests wait for a process or a server, so no core is left free for Vitest itself.
    maxWorkers: availableParallelism(),
    reporters: ['dot'],
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
})
