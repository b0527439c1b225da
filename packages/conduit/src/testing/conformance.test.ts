// Each check of the conformance suite fails a conduit that has its fault.
import { AssertionError } from 'node:assert'
import { PassThrough, Writable } from 'node:stream'
import { Conduit, EOF, fromNodeStream, MemoryConduit, pipe } from '@x/conduit'
import { conformance } from '@x/conduit/testing'
import { yieldNow } from '@x/scheduler'
import { describe, expect, test } from 'vitest'
import { turn } from '../setups.fixture.mjs'

/** Replaces methods of `object`. Each of `faults` gets the real one first, and a memory of its own. */
function spoil(object, faults) {
  const memory = {}
  for (const name of Reflect.ownKeys(faults)) {
    const real = object[name].bind(object)
    object[name] = (...args) => faults[name].call(memory, real, ...args)
  }
  return object
}

/** Runs the one check whose name has these words. */
function check(target, words) {
  const found = conformance(target).filter(({ name }) => name.includes(words))
  expect(found).toHaveLength(1)
  return found[0].run()
}

/** `targetWith(faults)` makes a target. Each row has words of a check, a description, and the faults. */
function testFaults(targetWith, rows) {
  test.each(rows)('"%s" fails one that %s', async (words, _, faults) => {
    await expect(check(targetWith(faults), words)).rejects.toThrow(AssertionError)
  })
}

const quietly =
  (result) =>
  (real, ...args) =>
    real(...args).catch(() => result)

test('a target with nothing to check is refused', () => {
  expect(() => conformance({})).toThrow('conformance needs a source, a sink')
})

test('a check ends only once the conduits that it has opened are closed', async () => {
  const open = new Set()
  const watch = (conduit) => {
    open.add(conduit)
    return conduit.attach({ unbind: () => turn().then(() => open.delete(conduit)) })
  }
  const source = (content) => watch(new MemoryConduit(content))
  const silent = ([near, far] = pipe()) => ({
    conduit: watch(near),
    send: (data) => far.writeAll(data),
  })
  for (const { name, run } of conformance({ source, silent })) {
    await run()
    expect([name, open.size]).toEqual([name, 0])
  }
})

describe('source', () => {
  testFaults(
    (faults) => ({ source: (content) => spoil(new MemoryConduit(content), faults) }),
    [
      [
        'all its bytes',
        'changes them',
        { read: (real, into) => real(into).finally(() => into.fill(7)) },
      ],
      [
        'all its bytes',
        'goes on after its end',
        {
          async read(real, into) {
            const count = this.hasEnded ? 1 : await real(into)
            this.hasEnded = count === EOF
            return count
          },
        },
      ],
      [
        'small view',
        'writes beside it',
        { read: (real, into) => real(into).finally(() => new Uint8Array(into.buffer).fill(7, 3)) },
      ],
      [
        'all its bytes',
        'loses those after the first 64 KiB',
        {
          async read(real, into) {
            const count = await real(into)
            into.fill(0, Math.max(0, 65_536 - (this.total ?? 0)))
            this.total = (this.total ?? 0) + count
            return count
          },
        },
      ],
      ['small view', 'gives a wrong count', { read: (real, into) => real(into).then(() => 2) }],
      [
        'cancelled reads',
        'can be cancelled once it has taken bytes',
        {
          async read(real, into) {
            await yieldNow()
            return await real(into).finally(yieldNow)
          },
        },
      ],
      ['closes twice', 'ends quietly after close', { read: quietly(EOF) }],
    ],
  )
})

describe('sink', () => {
  function sinkWith(faults) {
    const conduit = spoil(new MemoryConduit(), faults)
    return { conduit, written: () => conduit.bytes }
  }
  testFaults(
    (faults) => ({ sink: () => sinkWith(faults) }),
    [
      [
        'array is reused',
        'overstates a write',
        { write: (real, from) => real(from.subarray(1)).then(() => from.length) },
      ],
      [
        'when cancelled',
        'hides the cancellation',
        { write: (real, from, options) => (options ? Promise.resolve(0) : real(from)) },
      ],
      [
        'when cancelled',
        'writes all the same',
        { write: (real, from, options) => real(from).then(() => real(from, options)) },
      ],
      [
        'when cancelled',
        'takes a write after close',
        {
          write: (real, from, options) =>
            options ? real(from, options) : real(from).catch(() => 1),
        },
      ],
      [
        'by disposal',
        'drops large writes',
        { write: async (real, from) => (from.length > 100 ? from.length : real(from)) },
      ],
      [
        'not awaited',
        'lets bytes overtake text',
        {
          writeAll: (real, data) =>
            typeof data === 'string'
              ? turn()
                  .then(() => real(data))
                  .catch(() => {})
              : real(data),
        },
      ],
    ],
  )

  /** Holds its output until it ends, and passes it on at each flush too, if it `repeats`. */
  function holdingSink({ repeats }) {
    const [held, arrived] = [[], []]
    class Holding extends Conduit {
      writeRaw = async (from) => held.push(from.slice()) && from.length
      endRaw = async () => arrived.push(...held)
    }
    const conduit = new Holding({ writable: true })
    if (repeats) conduit.flush = async () => arrived.push(...held)
    return { conduit, written: () => Buffer.concat(arrived) }
  }

  test.each(['array is reused', 'when cancelled', 'by disposal', 'not awaited'])(
    '"%s" passes one that delivers only as it closes',
    (words) => expect(check({ sink: () => holdingSink({}) }, words)).resolves.toBeUndefined(),
  )

  test('"when cancelled" fails one whose flush repeats its output', async () => {
    const target = { sink: () => holdingSink({ repeats: true }) }
    await expect(check(target, 'when cancelled')).rejects.toThrow(AssertionError)
  })
})

describe.each([
  ['gets too little', () => new Uint8Array(0)],
  ['sees an error', () => Promise.reject(new Error('cut off'))],
])('abortable, whose peer %s', (_, written) => {
  const stuck = (faults) => spoil(fromNodeStream(new Writable({ write() {} })), faults)
  testFaults(
    (faults) => ({ abortable: () => ({ conduit: stuck(faults), written }) }),
    [
      ['overtakes at once', 'hides the loss', { close: quietly() }],
      [
        'overtakes later',
        'hides the loss only once it waits',
        {
          close(real) {
            turn().then(() => Object.assign(this, { isLate: true }))
            return real().catch((error) => this.isLate || Promise.reject(error))
          },
        },
      ],
      ['a disposal that', 'hides the loss', { [Symbol.asyncDispose]: quietly() }],
      ['a flush after', 'hides the loss', { flush: quietly() }],
      ['a close after', 'hides the loss', { close: quietly() }],
    ],
  )
})

describe('silent', () => {
  function silentWith(faults) {
    const [near, far] = pipe()
    return { conduit: spoil(near, faults), send: (data) => far.writeAll(data) }
  }
  testFaults(
    (faults) => ({ silent: () => silentWith(faults) }),
    [
      [
        'with its task',
        "fills the cancelled read's array later",
        {
          async read(real, into) {
            this.first ??= into
            return await real(into).finally(() => this.first.set(into))
          },
        },
      ],
      ['when it is closed', 'takes that for the end', { read: quietly(EOF) }],
    ],
  )
})

describe('watched', () => {
  /** `judge` gets the bytes that arrived, and the conduit's calls. */
  function watchedBy(judge) {
    const [near, far] = pipe()
    const calls = new Set()
    const note = (name) => [name, (real, ...args) => calls.add(name) && real(...args)]
    spoil(near, Object.fromEntries(['writeAll', 'flush', 'abort'].map(note)))
    const arrived = new MemoryConduit()
    async function received() {
      await arrived.copyFrom(far).catch(() => {})
      return judge(arrived.bytes, calls)
    }
    return { conduit: near, received }
  }
  const cut = () => Promise.reject(new Error('cut off'))
  testFaults(
    (judge) => ({ watched: () => watchedBy(judge) }),
    [
      ['a close as a clean end', 'loses its last byte', (data) => data.subarray(0, -1)],
      [
        'though an abort follows',
        'loses output to that abort',
        (data, calls) => (calls.has('abort') ? data.subarray(1) : data),
      ],
      ['before any output', 'ends cleanly', (data) => data],
      [
        'after a flush',
        'ends cleanly once output is flushed',
        (data, calls) => (data.length > 0 && calls.has('flush') ? data : cut()),
      ],
      ['reads late', 'ends cleanly once it has output', (data) => (data.length > 0 ? data : cut())],
    ],
  )
})

describe('failing', () => {
  const opened = []
  function failingWith(faults, isRead = true) {
    const stream = new PassThrough()
    const conduit = spoil(fromNodeStream(stream), faults)
    opened.push(conduit)
    return {
      conduit,
      fail: (error) => stream.destroy(error),
      ...(isRead && { send: (data) => stream.write(data) }),
    }
  }
  testFaults(
    (faults) => ({ failing: () => failingWith(faults) }),
    [
      ['a call that waits', 'takes it for the end', { read: quietly(EOF) }],
      [
        'a call that waits',
        'drops its cause',
        { read: (real, into) => real(into).catch(() => Promise.reject(new Error('failed'))) },
      ],
      [
        'right after data',
        'takes it for the end of that data',
        {
          async read(real, into) {
            const count = await real(into).catch((error) =>
              this.hasData ? EOF : Promise.reject(error),
            )
            this.hasData = true
            return count
          },
        },
      ],
      [
        'right after data',
        'tells it only once',
        {
          read(real, into) {
            return real(into).catch((error) => {
              if (this.hasTold) return EOF
              this.hasTold = true
              throw error
            })
          },
        },
      ],
    ],
  )

  test('a failure may show only at close, and the conduit is freed in any case', async () => {
    const lateClose = (real) =>
      turn()
        .then(real)
        .then(() => Promise.reject(new Error('the far side broke down')))
    await check(
      { failing: () => failingWith({ writeAll: async () => {}, close: lateClose }, false) },
      'a call that waits',
    )
    await check({ failing: () => failingWith({}) }, 'a call that waits')
    expect(opened.at(-1).closed).toBe(true)
  })
})
