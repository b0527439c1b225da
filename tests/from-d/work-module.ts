import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { tempDir } from '#test-support'

/** The path of a module for a thread pool. */
export function workModule(): string {
  const path = join(tempDir(), 'work.mjs')
  const source = `
    import { resourceLimits, threadId } from 'node:worker_threads'
    export const add = (a, b) => a + b
    export const thread = () => threadId
    export const stackSize = () => resourceLimits.stackSizeMb`
  writeFileSync(path, source)
  return path
}
