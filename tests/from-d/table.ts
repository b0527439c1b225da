// The tests in this folder run each row of docs/from-d.md.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { run } from '@x/scheduler'
import { TestScheduler } from '@x/scheduler/testing'
import { describe, expect, test } from 'vitest'
import { root } from '#test-support'

/** Runs one test for each row of the table under this heading, by the text of its first cell. */
export function table(heading: string, tests: Record<string, () => unknown>): void {
  const sections = readFileSync(join(root, 'docs/from-d.md'), 'utf8').split('\n## ')
  const section = sections.find((one) => one.startsWith(`${heading}\n`)) ?? ''
  const cells = [...section.matchAll(/^\| (.+?) \|/gm)].slice(2).map((match) => match[1])
  describe(heading, () => {
    test('each row has a test', () => expect(Object.keys(tests)).toEqual(cells))
    for (const [cell, body] of Object.entries(tests))
      test(cell, async () => {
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
