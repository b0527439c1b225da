import { type ChildProcess, fork } from 'node:child_process'
import { join } from 'node:path'
import type { Case, Input, Work } from './case.js'
import type { Run } from './contender.js'

/** The process of one contender. It keeps its compiled code between runs, and idles meanwhile. */
export class Runner implements AsyncDisposable {
  readonly #test: Case
  readonly #label: string
  readonly #size: number
  readonly #input: Input
  readonly #child: ChildProcess
  readonly #exited: Promise<undefined>

  constructor(test: Case, who: string, work: Work, input: Input) {
    this.#test = test
    this.#label = `${test.name}, ${who}`
    this.#size = work.size
    this.#input = input
    const args = [test.name, who, JSON.stringify(work)]
    this.#child = fork(join(import.meta.dirname, 'contender.js'), args, {
      execArgv: ['--expose-gc', '--max-old-space-size=8192'],
    })
    this.#exited = new Promise((resolve) => this.#child.once('exit', () => resolve(undefined)))
  }

  /** Runs the job at its full size, again and again until `ms` have passed. */
  async warmUp(ms: number): Promise<void> {
    for (let spent = 0; spent < ms; ) spent += (await this.#run()).ms
  }

  /** One run, in the unit of the case. */
  async figure(): Promise<number> {
    const { ms, cpuMs, value } = await this.#run()
    const { unit } = this.#test
    if (unit === 'MB/s') return this.#input.bytes / 1000 / ms
    return value ?? ((unit === 'ns CPU' ? cpuMs : ms) * 1e6) / this.#size
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#child.connected) this.#child.disconnect()
    await this.#exited
  }

  async #run(): Promise<Run> {
    const reply = new Promise<Run>((resolve) => this.#child.once('message', resolve).send('run'))
    const run = await Promise.race([reply, this.#exited])
    if (!run) throw new Error(`${this.#label}: its process ended`)
    if (run.answer !== this.#input.answer)
      throw new Error(`${this.#label}: got ${run.answer}, expected ${this.#input.answer}`)
    return run
  }
}
