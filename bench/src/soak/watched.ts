import assert from 'node:assert/strict'
import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { pathToFileURL } from 'node:url'
import { delay, withTimeout } from '@x/scheduler'
import { program } from '../system.js'

/** A Node process of ours. It is killed if it still runs when its block ends. */
export class Watched implements Disposable {
  readonly child: ChildProcess
  stdout = ''
  stderr = ''
  readonly #closed: Promise<unknown[]>

  constructor(args: string[], cwd?: string) {
    this.child = spawn(
      process.execPath,
      ['--import', pathToFileURL(program('peak-memory')).href, ...args],
      { cwd },
    )
    this.#closed = once(this.child, 'close')
    for (const name of ['stdout', 'stderr'] as const) {
      this.child[name]?.on('data', (chunk) => {
        this[name] += chunk
      })
    }
  }

  /** Waits for a clean exit, and gives the peak memory in megabytes. */
  async finish(): Promise<number> {
    assert.equal((await this.#closed)[0], 0, this.stderr)
    return Math.round(Number(/^peak (\d+)$/m.exec(this.stderr)?.[1]) / 1e6)
  }

  async kill(): Promise<void> {
    this.child.kill('SIGKILL')
    await this.#closed
  }

  [Symbol.dispose](): void {
    this.child.kill('SIGKILL')
  }
}

export function until(condition: () => unknown): Promise<void> {
  return withTimeout(300_000, async () => {
    while (!(await condition())) await delay(5)
  })
}
