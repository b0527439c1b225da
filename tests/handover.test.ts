// What conduits and buffers do when their readers take turns.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { BufferedInput, EOF } from '@x/buffer'
import { fromNodeStream, MemoryConduit } from '@x/conduit'
import { lines } from '@x/reader'
import { describe, expect, test } from 'vitest'
import { collect } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

test('a read past a BufferedInput skips its bytes, and warns', async () => {
  const warnings = watchWarnings()
  const memory = new MemoryConduit('abc')
  const input = new BufferedInput(memory)
  await input.require(1)
  expect([await memory.read(new Uint8Array(4)), `${input.buffer}`]).toEqual([EOF, 'abc'])
  expect(warnings).toHaveLength(1)
})

test("bytes do not pass twice through a subclass's read", async () => {
  class Shifted extends MemoryConduit {
    async read(into, options) {
      const count = await super.read(into, options)
      for (let i = 0; i < count; i++) if (into[i] !== 10) into[i]++
      return count
    }
  }
  const input = new Shifted('a\nb')
  await lines(input).next()
  await expect(input.read(new Uint8Array(1))).rejects.toThrow('an earlier reader')
  expect(await collect(lines(input))).toEqual(['c'])
})

describe("a conduit on a child's output", () => {
  const read = (stream) => lines(fromNodeStream(stream))
  const run = () => spawn(process.execPath, ['-e', 'console.error("a"); console.error("b")'])

  test('keeps it past the exit', async () => {
    const child = run()
    const errors = read(child.stderr)
    await once(child, 'close')
    expect(await collect(errors)).toEqual(['a', 'b'])
  })

  test('lets the child close with output of several pieces unread', async () => {
    const code = 'console.error("a"); process.stdin.resume().on("end", () => console.error("b"))'
    const child = spawn(process.execPath, ['-e', code])
    const errors = read(child.stderr)
    await expect.poll(() => child.stderr.bytesRead, { timeout: 30_000 }).toBe(2)
    child.stdin.end()
    await once(child, 'close')
    expect(await collect(errors)).toEqual(['a', 'b'])
  })

  test('never finds it empty right after the exit', async () => {
    const child = run()
    await once(child, 'exit')
    const result = await collect(read(child.stderr)).then(String, (error) => error.message)
    expect(result).toMatch(/^a,b$|right after spawn/)
  })

  test('throws if it comes too late, unless there was none', async () => {
    const child = run()
    await once(child, 'close')
    await expect(collect(read(child.stderr))).rejects.toThrow('right after spawn')
    expect(await collect(read(child.stdout))).toEqual([])
  })
})
