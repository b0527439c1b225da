import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ByteBuffer } from '@x/buffer'
import { openFile } from '@x/conduit'
import { SlidingAverageTime } from '@x/containers'
import { Reader } from '@x/reader'
import { go, threadPool, yieldNow } from '@x/scheduler'
import { expect } from 'vitest'
import { tempDir, text } from '#test-support'
import { table } from './table.ts'
import { workModule } from './work-module.ts'

table('What the runtime rules out', {
  async 'Stack and guard-page sizes of fibers'() {
    await using threads = threadPool(workModule(), { resourceLimits: { stackSizeMb: 8 } })
    expect(await threads.offload('stackSize', [])).toBe(8)
  },

  async 'Blocking calls that switch fibers unseen'() {
    const order = []
    const other = go(() => yieldNow().then(() => order.push('other')))
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5)
    order.push('blocked')
    await other
    expect(order).toEqual(['blocked', 'other'])
  },

  async 'Tasks spread over threads; closures in `offload`'() {
    await using threads = threadPool(workModule())
    await expect(async () => await threads.offload(() => 3, [])).rejects.toThrow('export')
    expect(await threads.offload('add', [1, 2])).toBe(3)
  },

  async '`MappedBuffer`, `MappedFile`'() {
    const path = join(tempDir(), 'file')
    writeFileSync(path, 'abcdef')
    await using file = await openFile(path)
    await file.seek(4)
    expect(text(await file.peek(2))).toBe('ef')
    const memory = new SharedArrayBuffer(2)
    new ByteBuffer(new Uint8Array(memory), { readable: 0 }).append('hi')
    expect(`${new ByteBuffer(new Uint8Array(memory))}`).toBe('hi')
  },

  'Arithmetic on 80-bit `real`'() {
    // The 80-bit number nearest to one tenth, which has more digits than a double.
    expect(new Reader(Buffer.from('3ffbcccccccccccccccd', 'hex'), { endian: 'big' }).real()).toBe(
      0.1,
    )
  },

  'Overloaded operators'() {
    const rate = new SlidingAverageTime(1, 1)
    rate.add()
    expect(rate.current).toBe(1)
  },
})
