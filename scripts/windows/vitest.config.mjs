import { writeFileSync } from 'node:fs'
import { availableParallelism } from 'node:os'

/** Writes how each test ended, with the reason of each skip, which Vitest's own report lacks. */
const results = {
  onTestRunEnd(modules) {
    const tests = modules.flatMap((module) =>
      [...module.children.allTests()].map((test) => {
        const { state, note } = test.result()
        return { file: module.relativeModuleId, name: test.fullName, state, note }
      }),
    )
    writeFileSync('results.json', JSON.stringify(tests))
  },
}

export default {
  // Node 20 cannot parse `using`.
  esbuild: {
    target: 'node20',
    tsconfigRaw: { compilerOptions: { useDefineForClassFields: true } },
  },
  test: {
    alias: { '#test-support': `${import.meta.dirname}/test-support` },
    include: ['{packages,apps}/*/src/**/*.test.ts', 'tests/**/*.test.ts'],
    server: { deps: { external: [/\/dist\//] } },
    execArgv: ['--expose-gc'],
    maxWorkers: availableParallelism(),
    reporters: ['dot', results],
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
}
