// The framing of zstd (RFC 8878), with frames that are put together here from blocks that need no
// decoder. Where Node has no zstd, a stand-in does what Node's decoder does with them.
import { Transform } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import zlib from 'node:zlib'
import { MemoryConduit, unzstd, zstd } from '@x/conduit'
import { awkwardSource } from '@x/conduit/testing'
import { beforeEach, expect, test } from 'vitest'
import { range, text } from '#test-support'

const hex = (digits) => Buffer.from(digits.replaceAll(' ', ''), 'hex')

/** Each frame, and its content. */
const FRAMES = {
  'a window and no size': [hex('28b52ffd 00 00 110000 6162'), 'ab'],
  'one segment': [hex('28b52ffd 20 02 110000 6364'), 'cd'],
  'a size of 2 bytes and a run': [hex('28b52ffd 60 0000 030800 65'), 'e'.repeat(256)],
  'a size of 4 bytes': [hex('28b52ffd 80 00 01000000 090000 66'), 'f'],
  'a size of 8 bytes': [hex('28b52ffd e0 0100000000000000 090000 67'), 'g'],
  'a dictionary id of 1 byte': [hex('28b52ffd 21 00 01 090000 68'), 'h'],
  'a dictionary id of 4 bytes': [hex('28b52ffd 23 00000000 01 090000 69'), 'i'],
  'three blocks': [hex('28b52ffd 00 00 080000 6a 1a0000 6b 090000 6c'), 'jkkkl'],
  'a checksum': [hex('28b52ffd 24 00 010000 99e9d851'), ''],
  'content to skip': [hex('5a2a4d18 03000000 28b52f'), ''],
}

/** As Node's decoder, it stops if a write goes on past a frame, and takes a cut frame for the end. */
function standInDecoder() {
  let held = Buffer.alloc(0)
  const decoder = new Transform({
    transform(chunk, _encoding, done) {
      held = Buffer.concat([held, chunk])
      const [frame, content] =
        Object.values(FRAMES).find(([one]) => one.equals(held.subarray(0, one.length))) ?? []
      const unused = frame ? held.length - frame.length : 0
      this.bytesWritten += chunk.length - unused
      if (frame) held = Buffer.alloc(0)
      if (content) this.push(content)
      if (unused > 0) this.push(null)
      done()
    },
  })
  return Object.assign(decoder, { bytesWritten: 0 })
}

beforeEach(() => {
  if ('createZstdCompress' in zlib) return
  zlib.createZstdCompress = () => new Transform()
  zlib.createZstdDecompress = standInDecoder
  return () => {
    delete zlib.createZstdCompress
    delete zlib.createZstdDecompress
  }
})

/** The text that `data` expands to, or the code of its error. */
function outcome(data, step = Infinity) {
  const source = awkwardSource(data, { step })
  const conduit = new MemoryConduit().attach({ read: (into) => source.read(into) }).attach(unzstd())
  return buffer(conduit).then(text, (error) => error.code)
}

test.each(Object.keys(FRAMES))('a frame with %s is whole only at its end', async (kind) => {
  const [frame, content] = FRAMES[kind]
  const cuts = await Promise.all(
    range(frame.length).map((size) => outcome(frame.subarray(0, size))),
  )
  expect([new Set(cuts), await outcome(frame)]).toEqual([new Set(['ERR_DATA_TRUNCATED']), content])
})

test.each([1, 5, Infinity])('all frames are read, in pieces of %d bytes', async (step) => {
  const all = Object.values(FRAMES)
  const data = Buffer.concat(all.map(([frame]) => frame))
  expect(await outcome(data, step)).toBe(all.map(([, content]) => content).join(''))
})

test.each([
  ['00', 'ERR_DATA_CORRUPT'],
  ['28b500', 'ERR_DATA_CORRUPT'],
  ['602a4d18 00000000', 'ERR_DATA_CORRUPT'],
  ['28b5', 'ERR_DATA_TRUNCATED'],
  ['5f2a', 'ERR_DATA_TRUNCATED'],
])('a frame that is followed by %s gives %s', async (tail, code) => {
  expect(await outcome(Buffer.concat([FRAMES['one segment'][0], hex(tail)]))).toBe(code)
})

test('the level is 1 to 22', () => {
  for (const level of [1, 22]) expect(zstd({ level }).side).toBe('output')
  for (const level of [0, 23]) expect(() => zstd({ level })).toThrow(RangeError)
})
