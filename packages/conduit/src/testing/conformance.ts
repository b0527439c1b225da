import assert from 'node:assert/strict'
import { Buffer } from 'node:buffer'
import { BufferedInput, BufferedOutput, EOF } from '@x/buffer'
import { checkKeys } from '@x/internal'
import { CancelledError, go, yieldNow } from '@x/scheduler'
import type { Conduit } from '../conduit.js'
import { CONFORMANCE } from '../options.js'
import { assertSame, type Checks, content, LARGE } from './checks.js'
import { FAILING, type OpenedFailing, type OpenedWatched, WATCHED } from './endings.js'

/** How to make the conduit under test. Give the sides that it has. */
export interface ConformanceTarget {
  /** Opens one whose input is `content`, and then its end. */
  source?(content: Uint8Array): Conduit | Promise<Conduit>
  /** Opens one to write to. `written` is called after close, and gives all that arrived. */
  sink?(): OpenedSink | Promise<OpenedSink>
  /** Opens one whose input stays silent until `send` is called. */
  silent?(): OpenedSilent | Promise<OpenedSilent>
  /**
   * Opens one to write to, as `sink` does, for checks that abort it. Its peer may take its time,
   * and `written` may reject.
   */
  abortable?(): OpenedSink | Promise<OpenedSink>
  /** Opens one to write to, whose far side can tell an abort from a close. */
  watched?(): OpenedWatched | Promise<OpenedWatched>
  /** Opens one whose far side can be made to fail. */
  failing?(): OpenedFailing | Promise<OpenedFailing>
}

/** A conduit to write to, and the way to see what arrived. */
export interface OpenedSink {
  conduit: Conduit
  /** Gives all that has arrived at the other end, once the conduit is closed. */
  written(): Uint8Array | Promise<Uint8Array>
}

/** A conduit to read from, and the way to give it input. */
export interface OpenedSilent {
  conduit: Conduit
  /** Makes these bytes arrive at the conduit. */
  send(bytes: Uint8Array): unknown
}

/** One check, to hand to any test runner. It throws an `AssertionError`. */
export interface ConformanceCase {
  /** The behaviour that it checks, as a test's title. */
  name: string
  /** Rejects if the conduit fails this check. */
  run(): Promise<void>
}

const CLOSED = { code: 'ERR_CONDUIT_CLOSED' }

const SOURCE: Checks<NonNullable<ConformanceTarget['source']>> = {
  async 'gives all its bytes, then EOF every time'(open) {
    for (const length of [0, 1, LARGE]) {
      await using conduit = await open(content(length))
      assertSame(await new BufferedInput(conduit).readAll(), content(length))
      assert.equal(await conduit.read(new Uint8Array(1)), EOF)
    }
  },
  async 'stays within a small view'(open) {
    await using conduit = await open(content(100))
    const around = new Uint8Array(5)
    for (const byte of content(100)) {
      assert.equal(await conduit.read(around.subarray(2, 3)), 1)
      assert.deepEqual([...around], [0, 0, byte, 0, 0])
    }
  },
  async 'loses no bytes to cancelled reads'(open) {
    await using conduit = await open(content(LARGE))
    const input = new BufferedInput(conduit, { bufferSize: 1000 })
    for (let turns = 0; turns < 12; turns++) {
      const task = go(() => input.request(input.buffer.readable + 30_000))
      for (let i = 0; i < turns % 3; i++) await yieldNow()
      await task.stop()
    }
    assertSame(await input.readAll(), content(LARGE))
  },
  async 'closes twice, and then refuses to read'(open) {
    const conduit = await open(content(1))
    await Promise.all([conduit.close(), conduit.close()])
    await assert.rejects(conduit.read(new Uint8Array(1)), CLOSED)
  },
}

const SINK: Checks<OpenedSink> = {
  async 'delivers everything by close, though the array is reused'({ conduit, written }) {
    const [all, chunk] = [content(LARGE), new Uint8Array(100_000)]
    for (let at = 0; at < all.length; ) {
      const part = all.subarray(at, at + chunk.length)
      chunk.set(part)
      at += await conduit.write(chunk.subarray(0, part.length))
      chunk.fill(0)
    }
    await conduit.close()
    assertSame(await written(), all)
  },
  async 'writes nothing when cancelled, and refuses after close'({ conduit, written }) {
    await assert.rejects(conduit.write(content(9), { signal: AbortSignal.abort() }), CancelledError)
    await conduit.writeAll(content(3))
    await conduit.flush()
    await conduit.close()
    await assert.rejects(conduit.write(content(1)), CLOSED)
    assertSame(await written(), content(3))
  },
  async 'delivers everything by disposal, whichever path the bytes took'({ conduit, written }) {
    const all = content(LARGE)
    {
      await using _ = conduit
      await using output = new BufferedOutput(conduit, { bufferSize: 100 })
      await output.write(all.subarray(0, 10))
      await output.write(all.subarray(10))
    }
    assertSame(await written(), all)
  },
  async 'keeps the order of writes that are not awaited, and closes after them'({
    conduit,
    written,
  }) {
    const parts = ['a', content(LARGE), 'é', content(2)]
    await Promise.all([
      ...parts.map((part) => conduit.writeAll(part)),
      conduit.close(),
      conduit.flush(),
    ])
    assertSame(await written(), Buffer.concat(parts.map((part) => Buffer.from(part))))
  },
}

/** Fills the conduit, calls `finish`, and aborts `turns` later; with -1, it aborts first. */
function abortBeside(
  finish: (conduit: Conduit) => Promise<void>,
  turns: number,
): (sink: OpenedSink) => Promise<void> {
  return async ({ conduit, written }) => {
    const all = content(LARGE * 10)
    let taken = 0
    const filling = go(async () => {
      while (taken < all.length) taken += await conduit.write(all.subarray(taken))
    })
    for (let i = 0; i < 20; i++) await yieldNow()
    await filling.stop()
    const early = turns >= 0 ? Promise.allSettled([finish(conduit)]) : undefined
    for (let i = 0; i < turns; i++) await yieldNow()
    await conduit.abort()
    const [result] = await (early ?? Promise.allSettled([finish(conduit)]))
    const [arrived] = await Promise.allSettled([Promise.resolve().then(written)])
    if (result.status === 'rejected') return
    if (arrived.status === 'rejected')
      assert.fail(`it resolved, but the peer got: ${arrived.reason}`)
    assertSame(arrived.value, all.subarray(0, taken))
  }
}

const ABORTABLE: Checks<OpenedSink> = {
  'a close that an abort overtakes at once rejects, or has delivered all': abortBeside(
    (conduit) => conduit.close(),
    0,
  ),
  'a close that an abort overtakes later rejects, or has delivered all': abortBeside(
    (conduit) => conduit.close(),
    3,
  ),
  'a disposal that an abort overtakes rejects, or has delivered all': abortBeside(
    async (conduit) => await conduit[Symbol.asyncDispose](),
    3,
  ),
  'a flush after an abort rejects, or has delivered all': abortBeside(
    (conduit) => conduit.flush(),
    -1,
  ),
  'a close after an abort rejects, or has delivered all': abortBeside(
    (conduit) => conduit.close(),
    -1,
  ),
}

const SILENT: Checks<OpenedSilent> = {
  async 'ends a waiting read with its task, and gives the next read the bytes'({ conduit, send }) {
    await using _ = conduit
    const [abandoned, into] = [new Uint8Array(4), new Uint8Array(4)]
    const task = go(() => conduit.read(abandoned))
    await yieldNow()
    await task.stop()
    await send(content(4))
    await conduit.readExactly(into)
    assert.deepEqual([task.state, into, abandoned], ['cancelled', content(4), new Uint8Array(4)])
  },
  async 'ends a waiting read when it is closed'({ conduit }) {
    const refused = assert.rejects(conduit.read(new Uint8Array(1)), CLOSED)
    await yieldNow()
    await Promise.all([conduit.close(), refused])
  },
}

function casesOf<Subject>(
  checks: Checks<Subject>,
  make: (() => Subject | Promise<Subject>) | undefined,
): ConformanceCase[] {
  if (!make) return []
  return Object.entries(checks).map(([name, check]) => ({
    name,
    run: async () => check(await make()),
  }))
}

/**
 * The checks that every conduit must pass: `for (const { name, run } of cases) test(name, run)`.
 *
 * @example
 * ```ts
 * import { MemoryConduit } from '@x/conduit'
 * import { conformance } from '@x/conduit/testing'
 *
 * const checks = conformance({ source: (content) => new MemoryConduit(content) })
 * for (const check of checks) await check.run()
 * ```
 */
export function conformance(target: ConformanceTarget): ConformanceCase[] {
  checkKeys('conformance', target, CONFORMANCE)
  const source = target.source?.bind(target)
  const cases = [
    ...casesOf(SOURCE, source && (() => source)),
    ...casesOf(SINK, target.sink?.bind(target)),
    ...casesOf(ABORTABLE, target.abortable?.bind(target)),
    ...casesOf(SILENT, target.silent?.bind(target)),
    ...casesOf(WATCHED, target.watched?.bind(target)),
    ...casesOf(FAILING, target.failing?.bind(target)),
  ]
  if (cases.length === 0)
    throw new TypeError('conformance needs a source, a sink or a silent source')
  return cases
}
