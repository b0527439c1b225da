// No argument of a codec is cut to fit, or left without a match in silence.

import { codecs as c, Reader } from '@x/reader'
import { describe, expect, test } from 'vitest'
import { chunked } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

const messagesOf = (warnings) => warnings.map(({ message }) => message)

describe('union', () => {
  const ownTag = c.custom({ read: (r) => r.u8(), write: (w, value) => w.u8(value) })

  test.each([
    [c.u8, 1, 9],
    [c.i8, -1, 9],
    [c.varuint, 300, 9],
    [c.endian('big', c.u16), 0, 9],
    [c.u64, 2n ** 63n + 1n, 9n],
    [c.bool, true, false],
    [ownTag, 1, 9],
  ])('matches a tag that is no string (%#)', async (tag, known, unknown) => {
    const Message = c.union(tag, { [known]: c.array(c.cstring) }, c.u8)
    for (const message of [
      { tag: known, value: ['a', 'b'] },
      { tag: 'other', code: unknown, value: 5 },
    ]) {
      const data = Message.encode(message)
      expect(Message.decode(data)).toEqual(message)
      expect(await new Reader(chunked(data, [1])).next(Message)).toEqual(message)
    }
  })

  test('names an integer that no variant has', () => {
    const Message = c.union(c.u64, { 1: c.u8 })
    expect(() => Message.decode(c.u64.encode(2n))).toThrow('no variant has the tag 2n')
    expect(() => Message.encode({ tag: 2n, value: 0 })).toThrow('one of 1')
  })

  test.each(['256', '-1', '1.5', '0x01', 'name'])('refuses the key %s for a u8', (key) => {
    expect(() => c.union(c.u8, { 255: c.u8, [key]: c.u8 }, c.u8)).toThrow(`variant '${key}'`)
  })

  test('warns of a name that its tag cannot read, and works with the others', () => {
    const warnings = watchWarnings()
    c.union(c.fixedString(4), { four: c.u8, fiver: c.u8 })
    c.union(c.enum(['open']), { open: c.u8, opne: c.u8 })
    const Message = c.union(c.char, { a: c.u8, ab: c.u8 })
    expect(Message.decode(Uint8Array.of(97, 1))).toEqual({ tag: 'a', value: 1 })
    expect(messagesOf(warnings)).toEqual(
      ["'fiver'", "'opne'", "'ab'"].map((name) => expect.stringContaining(name)),
    )
  })

  test('writes a known integer as other, with a warning', () => {
    const warnings = watchWarnings()
    const data = c.union(c.u8, { 1: c.u8 }, c.u8).encode({ tag: 'other', code: 1, value: 2 })
    expect([...data]).toEqual([1, 2])
    expect(warnings).toMatchObject([{ code: 'X_KNOWN_TAG' }])
  })

  test('refuses a tag of bytes, which no key can match', () => {
    const Message = c.union(c.fixedBytes(1), { a: c.u8 }, c.u8)
    expect(() => Message.decode(Uint8Array.of(97, 1))).toThrow('use fixedString')
  })
})

describe('enum', () => {
  test('works with a codec of bigints, and with an enum of TypeScript', () => {
    const warnings = watchWarnings()
    expect(c.enum(['a', 'b'], c.u64).decode(c.u64.encode(1n))).toBe('b')
    expect(c.enum({ On: 255, 255: 'On' }).decode(Uint8Array.of(255))).toBe('On')
    expect(warnings).toEqual([])
  })

  test('warns of a code that does not fit, and never writes it', () => {
    const warnings = watchWarnings()
    expect(() => c.enum({ big: 256 }).encode('big')).toThrow('256 as u8')
    const Rate = c.enum({ half: 0.5, tenth: 0.1 }, c.f32)
    expect(() => Rate.encode('tenth')).toThrow('cannot hold its code 0.1')
    expect(Rate.decode(Rate.encode('half'))).toBe('half')
    expect(messagesOf(warnings)).toEqual(
      ["'big'", "'tenth'"].map((name) => expect.stringContaining(name)),
    )
  })
})

describe('magic', () => {
  test('takes signed and unsigned bytes', () => {
    expect([...c.magic([-128, -1, 0, 255]).encode()]).toEqual([128, 255, 0, 255])
    expect([...c.magic(Int8Array.of(-119)).encode()]).toEqual([137])
  })

  test.each([[[256]], [[-129]], [[1.5]], [['P']], [Uint16Array.of(0xfeff)], ['\ud800']])(
    'refuses %o',
    (content) => expect(() => c.magic(content)).toThrow(RangeError),
  )

  test('warns of text that looks like bytes, and still stores it as UTF-8', () => {
    const warnings = watchWarnings()
    c.magic('é')
    expect(warnings).toEqual([])
    expect([...c.magic('\x89P').encode()]).toEqual([0xc2, 0x89, 80])
    c.magic('8950', 'hex')
    c.fixedString(4, 'latin1')
    expect(warnings).toHaveLength(3)
  })
})

test('a Map does not pass for an empty table', () => {
  const table = new Map([['a', c.u8]])
  for (const make of [() => c.struct(table), () => c.union(c.char, table), () => c.enum(table)])
    expect(make).toThrow('the keys of an object')
})

test('a length in a float is not rounded', () => {
  const Bytes = (adjust) => c.prefixed(c.f32, c.restBytes, { adjust })
  expect(Bytes(-(2 ** 24) + 1).encode(Uint8Array.of(7))).toHaveLength(5)
  expect(() => Bytes(-(2 ** 24)).encode(Uint8Array.of(7))).toThrow('16777217 as a length')
})
