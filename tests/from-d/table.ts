// The tests in this folder run each row and subsection of docs/from-d.md.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { run } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { root } from '#test-support'

type Tests = Record<string, () => unknown>

/** Runs one test for each row of the table under this heading, by the text of its first cell. */
export function table(heading: string, tests: Tests): void {
  runEach(heading, namesUnder(heading, /^\| (.+?) \|/gm).slice(2), tests)
}

/** Runs one test for each subsection under this heading, by its title. */
export function subsections(heading: string, tests: Tests): void {
  runEach(heading, namesUnder(heading, /^### (.+)$/gm), tests)
}

function namesUnder(heading: string, pattern: RegExp): string[] {
  const sections = readFileSync(join(root, 'docs/from-d.md'), 'utf8').split('\n## ')
  const section = sections.find((one) => one.startsWith(`${heading}\n`)) ?? ''
  return [...section.matchAll(pattern)].map(([, name = '']) => name)
}

function runEach(heading: string, names: string[], tests: Tests): void {
  describe(heading, () => {
    test('each row has a test', () => expect(Object.keys(tests)).toEqual(names))
    for (const [name, body] of Object.entries(tests))
      test(name, async () => {
        expect.hasAssertions()
        await body()
      })
  })
}

/** A test that runs in a task, on a clock that waits for nobody. */
export function onTestClock(body: (clock: TestScheduler) => unknown): () => Promise<unknown> {
  return () => {
    const scheduler = new TestScheduler()
    return run(() => body(scheduler), { scheduler })
  }
}
