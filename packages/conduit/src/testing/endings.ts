// A cut-off never looks complete, in either direction, and a clean end never looks cut off.
import assert from 'node:assert/strict'
import { EOF } from '@x/buffer'
import { go, yieldNow } from '@x/scheduler'
import type { Conduit } from '../conduit.js'
import { assertSame, type Checks, content, LARGE } from './checks.js'

/** A conduit to write to, and the way to see how its far side took the ending. */
export interface OpenedWatched {
  conduit: Conduit
  /**
   * Reads the far side to its end, and gives all that arrived. Rejects if the far side saw anything
   * but a clean end. It is called once, before or after the conduit has ended.
   */
  received(): Promise<Uint8Array>
}

/** A conduit, and the way to make its far side fail. */
export interface OpenedFailing {
  conduit: Conduit
  /** Makes these bytes arrive at the conduit. Leave it out if the conduit is only written to. */
  send?(bytes: Uint8Array): unknown
  /** Makes the far side fail, with this error if the transport can carry one. */
  fail(error: Error): unknown
  /** What the message of the conduit's error must match. Default: the message given to `fail`. */
  cause?: RegExp | undefined
}

const CUT_OFF = 'the far side took an abort for a clean end'

export const WATCHED: Checks<OpenedWatched> = {
  async 'the far side sees a close as a clean end'({ conduit, received }) {
    const sent = conduit.writeAll(content(LARGE)).then(() => conduit.close())
    const [arrived] = await Promise.all([received(), sent])
    assertSame(arrived, content(LARGE))
  },
  async 'the far side sees a clean end though an abort follows it'({ conduit, received }) {
    const send = async (): Promise<void> => {
      await conduit.writeAll(content(100))
      await conduit.closeWrite()
      await conduit.abort()
    }
    const [arrived] = await Promise.all([received(), send()])
    assertSame(arrived, content(100))
  },
  async 'the far side sees an abort before any output'({ conduit, received }) {
    await Promise.all([assert.rejects(received(), CUT_OFF), conduit.abort()])
  },
  async 'the far side sees an abort after a flush'({ conduit, received }) {
    const send = async (): Promise<void> => {
      await conduit.writeAll(content(100))
      await conduit.flush()
      await conduit.abort()
    }
    await Promise.all([assert.rejects(received(), CUT_OFF), send()])
  },
  async 'a far side that reads late sees an abort with output unwritten'({ conduit, received }) {
    const filling = go(() => conduit.writeAll(content(LARGE * 10)))
    for (let i = 0; i < 20; i++) await yieldNow()
    await filling.stop()
    await conduit.abort()
    await assert.rejects(received(), CUT_OFF)
  },
}

const REASON = 'the far side broke down'

function assertFails(call: Promise<unknown>, { cause }: OpenedFailing): Promise<void> {
  const message = cause ?? new RegExp(REASON)
  return assert.rejects(call, { message })
}

async function readToEnd(conduit: Conduit): Promise<void> {
  const into = new Uint8Array(1024)
  while ((await conduit.read(into)) !== EOF);
}

async function writeOn(conduit: Conduit): Promise<void> {
  // The system's buffers may take some writes before the failure shows.
  for (let i = 0; i < 100; i++) await conduit.writeAll(content(LARGE))
  await conduit.close()
}

/** The call that a failure must reach: a read where the far side sends, and else a write. */
function use({ conduit, send }: OpenedFailing): Promise<void> {
  return send ? readToEnd(conduit) : writeOn(conduit)
}

function thenAbort(
  check: (subject: OpenedFailing) => Promise<void>,
): (subject: OpenedFailing) => Promise<void> {
  return (subject) => check(subject).finally(() => subject.conduit.abort())
}

export const FAILING: Checks<OpenedFailing> = {
  'a failure of the far side ends a call that waits, with its cause': thenAbort(async (subject) => {
    const failLater = yieldNow().then(() => subject.fail(new Error(REASON)))
    await Promise.all([assertFails(use(subject), subject), failLater])
  }),
  'a failure of the far side right after data reaches every later call': thenAbort(
    async (subject) => {
      await subject.send?.(content(100))
      await subject.fail(new Error(REASON))
      await assertFails(use(subject), subject)
      await assertFails(use(subject), subject)
    },
  ),
}
