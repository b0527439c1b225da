import { buffer } from 'node:stream/consumers'
import zlib, { gzipSync } from 'node:zlib'
import { gunzip, MemoryConduit, pipe, recode, unzstd, zstd } from '@x/conduit'
import { awkwardSource } from '@x/conduit/testing'
import { beforeEach, describe, expect, test } from 'vitest'
import { range, text } from '#test-support'
import { skipIf } from '#test-support/systems'

const outcome = (promise) => promise.then(text, (error) => error.code)

function read(data, filter, step = Infinity) {
  const source = awkwardSource(data, { step })
  return buffer(
    new MemoryConduit()
      .attach({ read: (into) => source.read(into) })
      .attach(filter, { side: 'input' }),
  )
}

async function write(data, filter, step = data.length) {
  const conduit = new MemoryConduit().attach(filter, { side: 'output' })
  await using _ = conduit
  for (let at = 0; at < data.length; at += step)
    await conduit.writeAll(data.subarray(at, at + step))
  await conduit.close()
  return Buffer.from(conduit.bytes)
}

/** What comes of `data` on either side, in steps of every size. */
async function outcomes(data, make) {
  const found = new Set()
  for (const step of range(data.length).map((i) => i + 1)) {
    found.add(await outcome(read(data, make(), step))).add(await outcome(write(data, make(), step)))
  }
  return [...found]
}

test.each([
  ['zeros', [Buffer.alloc(5)], 'one'],
  ['a member', [gzipSync('two')], 'onetwo'],
  ['zeros and a member', [Buffer.alloc(3), gzipSync('two')], 'ERR_DATA_CORRUPT'],
  ['zeros, a byte and zeros', [Buffer.of(0, 0, 7), Buffer.alloc(30)], 'ERR_DATA_CORRUPT'],
  ['text', [Buffer.from('junk')], 'ERR_DATA_CORRUPT'],
  ['half a member', [gzipSync('two').subarray(0, 12)], 'ERR_DATA_TRUNCATED'],
])('gzip followed by %s is judged the same however it is cut', async (_, tail, expected) => {
  expect(await outcomes(Buffer.concat([gzipSync('one'), ...tail]), gunzip)).toEqual([expected])
})

const hasZstd = 'createZstdCompress' in zlib

test('zstd names the Node that it needs', () => {
  skipIf(hasZstd, 'this Node has zstd')
  for (const filter of [zstd, unzstd]) expect(filter).toThrow('needs Node 22.15 or later')
})

describe('zstd', () => {
  beforeEach(() => skipIf(!hasZstd, 'this Node has no zstd'))

  test('goes both ways, with every kind of block', async () => {
    const noise = Buffer.from(range(300_000).map((i) => Math.imul(i, i * 2654435761) >>> 24))
    const content = Buffer.concat([
      Buffer.from(range(100_000).join()),
      Buffer.alloc(400_000),
      noise,
    ])
    expect(zlib.zstdDecompressSync(await write(content, zstd({ level: 5 }))).equals(content)).toBe(
      true,
    )
    expect((await read(zlib.zstdCompressSync(content), unzstd(), 7001)).equals(content)).toBe(true)
    await expect(read(zlib.zstdCompressSync(content), unzstd({ maxLength: 99 }))).rejects.toThrow(
      'maxLength',
    )
  })

  test('reads all frames, and refuses truncation and trailing bytes', async () => {
    const [one, two] = [await write(Buffer.from('one'), zstd()), zlib.zstdCompressSync('two')]
    const skippable = Buffer.from('532a4d1802000000ffff', 'hex')
    expect(await outcomes(Buffer.concat([skippable, one, skippable, two]), unzstd)).toEqual([
      'onetwo',
    ])
    expect(await outcomes(Buffer.concat([one, Buffer.from('junk, junk')]), unzstd)).toEqual([
      'ERR_DATA_CORRUPT',
    ])
    const damaged = Buffer.concat([
      two,
      one.map((byte, i) => (i === one.length - 5 ? 0 : byte)),
      two,
    ])
    expect(await outcomes(damaged, unzstd)).toEqual(['ERR_DATA_CORRUPT'])
    for (const length of range(one.length))
      expect(await outcome(read(one.subarray(0, length), unzstd()))).toBe('ERR_DATA_TRUNCATED')
  })

  test('flush makes what was written readable', async () => {
    const [from, to] = pipe()
    await from.attach(zstd()).writeAll('ping')
    await from.flush()
    expect(await to.attach(unzstd()).read(new Uint8Array(9))).toBe(4)
  })
})

describe('recode', () => {
  const hex = (digits) => Buffer.from(digits, 'hex')

  test.each([
    ['utf-16le', 'a€😀', '6100ac203dd800de'],
    ['utf-16be', 'a€😀', '006120acd83dde00'],
    ['utf-32be', 'a€😀', '00000061000020ac0001f600'],
    ['windows-1252', 'a€é', '6180e9'],
    ['koi8-r', 'да', 'c4c1'],
  ])('%s goes both ways, in any pieces', async (encoding, content, digits) => {
    for (const step of [1, 3, 99]) {
      expect(text(await read(hex(digits), recode(encoding), step))).toBe(content)
      expect(await write(Buffer.from(content), recode(encoding), step)).toEqual(hex(digits))
    }
  })

  test('a byte order mark overrides the name, and is written on request', async () => {
    for (const digits of ['efbbbf61', 'fffe6100', 'feff0061', 'fffe000061000000'])
      expect(text(await read(hex(digits), recode('windows-1252'), 1))).toBe('a')
    expect(await write(Buffer.from('a'), recode('utf-16be', { bom: true }))).toEqual(
      hex('feff0061'),
    )
    expect(await read(hex('93fa'), recode('shift_jis', { inner: 'utf-16le' }))).toEqual(hex('e565'))
  })

  test('bad text is named, or replaced on request', async () => {
    await expect(read(hex('61ff62'), recode('utf-8'))).rejects.toThrow('is not valid utf-8')
    await expect(read(hex('610062'), recode('utf-16le'))).rejects.toThrow('ends within a character')
    await expect(write(Buffer.from('aя'), recode('latin1'))).rejects.toThrow(
      'windows-1252 has no "я"',
    )
    await expect(write(Buffer.from('a'), recode('shift_jis'))).rejects.toThrow('can only be read')
    expect(text(await write(Buffer.from('aя'), recode('latin1', { invalid: 'replace' })))).toBe(
      'a?',
    )
    expect(() => recode('klingon')).toThrow('got klingon')
  })
})
