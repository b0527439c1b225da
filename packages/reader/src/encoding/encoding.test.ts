import { readFileSync } from 'node:fs'
import { lines, split } from '@x/reader'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { bytes, chunked, collect, failure, outsideData } from '#test-support'

const tables = outsideData('whatwg-encoding')

test.skipIf(!tables).each(['windows-1252', 'windows-1251', 'iso-8859-15', 'koi8-r'])(
  '%s matches the WHATWG index',
  async (encoding) => {
    const index = [
      ...readFileSync(`${tables}/index-${encoding}.txt`, 'utf8').matchAll(/^\s*(\d+)\t(0x\w+)/gm),
    ]
    expect(index).toHaveLength(128)
    const line = await lines(
      Uint8Array.from(index, ([, pointer]) => 0x80 + Number(pointer)),
      { encoding },
    ).next()
    expect(line).toBe(String.fromCodePoint(...index.map(([, , point]) => Number(point))))
  },
)

test.each([
  ['latin1', [0x80, 0x9f, 0xff], '€Ÿÿ'],
  [' ISO-8859-16', [0xaa, 0xfe], 'Șț'],
  ['x-user-defined', [0x41, 0x80], 'A\uf780'],
  ['gbk', [0x84, 0x31, 0xa4, 0x37, 0xd6, 0xd0], '\ufffd中'],
  ['utf-16le', [0x0a, 0x01, 0x0d, 0x0a], '\u010a\u0a0d'],
  ['utf-32be', [0, 1, 0xf6, 0], '😀'],
  ['koi8-r', [0xef, 0xbb, 0xbf, 0xc3, 0xa9], 'é'],
])('reads %s', async (encoding, data, expected) => {
  expect(await collect(lines(Uint8Array.from(data), { encoding }))).toEqual([expected])
})

test('invalid bytes throw after the good lines, with the line and a hint', async () => {
  const scanner = lines(Buffer.from('good\rfine\rcaf\xe9\r', 'latin1'), { cr: true })
  expect([await scanner.next(), await scanner.next()]).toEqual(['good', 'fine'])
  const error = await failure(scanner.next())
  expect([error.code, error.line]).toEqual(['ERR_INVALID_ENCODING', 3])
  expect(error.message).toContain('not valid utf-8. Name the right encoding, such as windows-1252')
})

test.each(['utf-8', 'utf-16le'])('replacing invalid %s agrees with TextDecoder', (encoding) => {
  const byte = fc.constantFrom(
    0x41,
    0x80,
    0xa0,
    0xbf,
    0xc2,
    0xd8,
    0xdc,
    0xe0,
    0xed,
    0xf0,
    0xf4,
    0x90,
  )
  return fc.assert(
    fc.asyncProperty(fc.array(byte, { minLength: 1 }), async (list) => {
      const data = Uint8Array.from(list)
      const expected = new TextDecoder(encoding).decode(data)
      const scanner = split(chunked(data, [1, 2]), '\n', { encoding, invalid: 'replace' })
      expect([await scanner.next(), scanner.replaced]).toEqual([
        expected,
        expected.includes('\ufffd'),
      ])
    }),
    { seed: 1, numRuns: 500 },
  )
})

test.each(['GET /\nGET /\n', 'a\r\n', '\n\nx', '日本語\n日本語\n'])(
  'UTF-16 without a BOM is named: %j',
  async (content) => {
    const little = Buffer.from(content, 'utf16le')
    for (const data of [little, Buffer.from(little).swap16()]) {
      for (const invalid of ['throw', 'replace'])
        await expect(collect(lines(data, { invalid }))).rejects.toThrow('UTF-16 without a BOM')
    }
  },
)

test('a lone NUL, or the hole of a truncated log, is only data', async () => {
  for (const line of ['ab\0cd', `${'\0'.repeat(9)}GET`])
    expect(await collect(lines(bytes(line)))).toEqual([line])
  await expect(lines(Uint8Array.of(97, 0, 0, 0, 98, 0, 0, 0)).next()).rejects.toThrow('UTF-32')
})

test.each([
  [4095, /UTF-16 without a BOM/],
  [4096, /^1$/],
])('NULs are a sign of UTF-16 only in the first 4 KiB: from byte %i', async (start, outcome) => {
  const data = bytes(`${'x'.repeat(start)}\0b\0c\0`)
  for (const size of [1000, 9000]) {
    const read = collect(lines(chunked(data, [size])))
    expect(await read.then((all) => `${all.length}`, String)).toMatch(outcome)
  }
})

test.each(['ab\0cd\n\0', 'plain\na\0b\0c\0\n\0'])('the NULs in %j are data', async (content) => {
  for (const size of [1, 99])
    expect((await collect(lines(chunked(bytes(content), [size])))).join('\n')).toBe(content)
})

test('NULs are data for a scanner that cuts at them', async () => {
  for (const separator of ['\0', /\0/])
    expect(await collect(split(bytes('a\0b\0c\0'), separator))).toEqual(['a', 'b', 'c'])
})

test('a BOM and a NUL in UTF-16 are not taken for UTF-32, if the encoding is named', async () => {
  const data = Buffer.from('\ufeff\0a', 'utf16le')
  expect(await collect(lines(data, { encoding: 'utf-16le' }))).toEqual(['\0a'])
})

test.each([
  ['utf-32le', [97, 0, 0, 0, 10, 0, 0, 0, 0, 0xd8, 0, 0, 0, 0, 0x11, 0, 1], 3],
  ['utf-16le', [97, 0, 10, 0, 0, 0xdc, 1], 2],
  ['utf-16be', [0, 97, 0, 10, 0], 1],
  ['windows-1253', [97, 10, 0xaa], 1],
])('invalid %s is refused, or replaced', async (encoding, list, count) => {
  const data = Uint8Array.from(list)
  await expect(collect(lines(data, { encoding }))).rejects.toThrow(`2: it is not valid ${encoding}`)
  const scanner = lines(data, { encoding, invalid: 'replace' })
  expect(await collect(scanner)).toEqual(['a', '\ufffd'.repeat(count)])
  expect(scanner.replaced).toBe(true)
})

test('the last characters of each length are valid, also before invalid bytes', async () => {
  const line = '\x7f\u07ff\ud7ff\uffff\u{10ffff}'
  const scanner = lines(Uint8Array.of(...bytes(`${line}\n`), 0xff))
  expect(await scanner.next()).toBe(line)
  await expect(scanner.next()).rejects.toThrow('line 2')
})

test('no line of UTF-16 without a BOM is delivered before the error', async () => {
  await expect(lines(Buffer.from('a\nb\n', 'utf16le')).next()).rejects.toThrow('line 1')
})
