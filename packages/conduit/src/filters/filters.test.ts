import { execFileSync } from 'node:child_process'
import { createCipheriv, createDecipheriv, createHash } from 'node:crypto'
import { buffer } from 'node:stream/consumers'
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib'
import {
  brotli,
  count,
  deflate,
  gunzip,
  gzip,
  hash,
  inflate,
  limit,
  MemoryConduit,
  pipe,
  swapEndian,
  transform,
  unbrotli,
} from '@x/conduit'
import { awkwardSource } from '@x/conduit/testing'
import { describe, expect, test } from 'vitest'
import { bytes, failure, needsTool, range, text } from '#test-support'

const content = Buffer.from(range(60).join(' '))

/** Reads `data` through the filters, from a source that gives `step` bytes at a time. */
function read(data, filters, step = Infinity) {
  const source = awkwardSource(data, { step })
  const conduit = new MemoryConduit().attach({ read: (into) => source.read(into) })
  for (const filter of filters) conduit.attach(filter, { side: 'input' })
  return buffer(conduit)
}

async function write(data, ...filters) {
  const conduit = new MemoryConduit()
  for (const filter of filters) conduit.attach(filter, { side: 'output' })
  await conduit.writeAll(data).finally(() => conduit.close())
  return Buffer.from(conduit.bytes)
}

test("Mango's munging filter turns both sides into stars", async () => {
  const munge = {
    async read(into, next, options) {
      const size = await next.read(into, options)
      into.fill(42, 0, Math.max(size, 0))
      return size
    },
    write: (from, next, options) =>
      next.write(
        from.map(() => 42),
        options,
      ),
  }
  expect(text(await read(gzipSync('secret'), [gunzip(), munge]))).toBe('******')
  expect(text(await write('abc', munge))).toBe('***')
})

test('the last attached is the first called, and each is unbound after its trailer', async () => {
  const log = []
  const named = (name) => ({
    bind: () => log.push(`bind ${name}`),
    write: (from, next) => log.push(`write ${name}`) && next.write(from),
    end: (next) => next.write(bytes(name)),
    unbind: () => log.push(`unbind ${name}`),
  })
  expect(text(await write('-', named('a'), named('b')))).toBe('-ba')
  expect(log).toEqual(['bind a', 'bind b', 'write b', 'write a', 'write a', 'unbind b', 'unbind a'])
})

test('the system gzip opens our output, and we read its members', async () => {
  needsTool('gzip')
  const large = Buffer.from(range(200_000).join('\n'))
  expect(
    execFileSync('gzip', ['-d'], { input: await write(large, gzip()), maxBuffer: 1e7 }).equals(
      large,
    ),
  ).toBe(true)
  const members = Buffer.concat(['one ', '', 'two'].map((input) => execFileSync('gzip', { input })))
  for (const step of [1, 24, Infinity])
    expect(text(await read(members, [gunzip()], step))).toBe('one two')
})

describe.each([
  ['gzip', gzip, gunzip, gzipSync],
  ['deflate', deflate, inflate, deflateSync],
  [
    'raw deflate',
    () => deflate({ raw: true }),
    (options) => inflate({ ...options, raw: true }),
    deflateRawSync,
  ],
  ['brotli', brotli, unbrotli, brotliCompressSync],
])('%s', (format, compress, expand, reference) => {
  const packed = reference(content)

  test('goes both ways, on either side', async () => {
    expect(await read(await write(content, compress()), [expand()], 1)).toEqual(content)
    expect(await write(await read(content, [compress()], 7), expand())).toEqual(content)
  })

  test('truncation at any byte is an error', async () => {
    for (const length of range(packed.length)) {
      expect((await failure(read(packed.subarray(0, length), [expand()]))).code).toBe(
        'ERR_DATA_TRUNCATED',
      )
    }
    expect((await failure(write(packed.subarray(0, -1), expand()))).code).toBe('ERR_DATA_TRUNCATED')
  })

  test.each([1, packed.length, Infinity])(
    'trailing bytes are an error, in steps of %d',
    async (step) => {
      const followedBy = (tail) => read(Buffer.concat([packed, bytes(tail)]), [expand()], step)
      for (const tail of ['junk', '\0\0junk'])
        expect((await failure(followedBy(tail))).code).toBe('ERR_DATA_CORRUPT')
      const padded = await followedBy('\0\0\0').catch((error) => error.code)
      expect(padded).toEqual(format === 'gzip' ? content : 'ERR_DATA_CORRUPT')
    },
  )

  test('maxLength stops a bomb', async () => {
    expect(await read(packed, [expand({ maxLength: content.length })])).toEqual(content)
    await expect(read(reference(Buffer.alloc(2e6)), [expand({ maxLength: 1000 })])).rejects.toThrow(
      'exceeds maxLength (1000 bytes)',
    )
  })

  test('flush makes what was written readable', async () => {
    const [from, to] = pipe()
    await from.attach(compress()).writeAll('ping')
    await from.flush()
    expect(await to.attach(expand()).read(new Uint8Array(9))).toBe(4)
  })
})

test('hash and count see what passes at their place in the chain', async () => {
  const steps = []
  const [packedSize, digest] = [count((added) => steps.push(added)), hash()]
  await read(gzipSync(content), [packedSize, gunzip(), digest], 50)
  expect([packedSize.bytes, steps[0]]).toEqual([gzipSync(content).length, 50])
  expect([digest.digest(), digest.digest()]).toEqual(
    Array(2).fill(createHash('sha256').update(content).digest('hex')),
  )
})

test('limit throws past its length, or ends the input there', async () => {
  expect([
    text(await read('abc', [limit(3)])),
    text(await read('abcd', [limit(3, { truncate: true })])),
  ]).toEqual(['abc', 'abc'])
  await expect(read('abcd', [limit(3)])).rejects.toThrow(
    '4 bytes or more exceed maxLength (3 bytes)',
  )
  await expect(write('abcd', limit(3))).rejects.toMatchObject({ code: 'ERR_DATA_TOO_LONG' })
})

test('swapEndian works across chunks, and names a cut word', async () => {
  expect([
    text(await read('abcdefgh', [swapEndian(4)], 3)),
    text(await write('abcd', swapEndian(2))),
  ]).toEqual(['dcbahgfe', 'badc'])
  await expect(read('abc', [swapEndian(8)])).rejects.toThrow('it has 3 of 8 bytes')
  await expect(write('abc', swapEndian(2))).rejects.toThrow('it has 1 of 2 bytes')
})

test('any Node Transform is a filter', async () => {
  const secret = ['aes-128-cbc', Buffer.alloc(16, 1), Buffer.alloc(16, 2)]
  const sealed = await write(content, transform(createCipheriv(...secret), 'output'), gzip())
  expect(
    await read(sealed, [transform(createDecipheriv(...secret), 'input'), gunzip()], 5),
  ).toEqual(content)
  expect(() => new MemoryConduit().attach(gunzip)).toThrow('such as gunzip()')
})
