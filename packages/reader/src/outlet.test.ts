// What all writers share.
import { ByteBuffer } from '@x/buffer'
import { RowWriter, TextWriter, Writer } from '@x/reader'
import { CancelledError } from '@x/scheduler'
import { expect, test } from 'vitest'
import { text } from '#test-support'
import { watchWarnings } from '#test-support/warnings'

function sink() {
  const calls = []
  return {
    calls,
    write: async (from) => calls.push(text(from.subarray(0, 2))) && Math.min(from.length, 2),
    flush: async () => void calls.push('flush'),
  }
}

test('drain passes everything on, and flush flushes the sink too', async () => {
  const output = sink()
  const writer = new TextWriter(output)
  await writer.print('abc').drain()
  expect(output.calls).toEqual(['ab', 'c'])
  await writer.print('d').flush()
  expect(output.calls).toEqual(['ab', 'c', 'd', 'flush'])
})

test.each(['drain', 'flush'])('a cancelled %s keeps the bytes, with any output', async (call) => {
  for (const output of [sink(), undefined]) {
    const writer = new Writer(output).u8(1)
    await expect(writer[call]({ signal: AbortSignal.abort() })).rejects.toThrow(CancelledError)
    expect(writer.buffer.readable).toBe(1)
  }
})

test.each(['drain', 'flush'])('%s names its own writer for an unknown option', async (call) => {
  const warnings = watchWarnings()
  await new TextWriter(sink()).write(1)[call]({ timeout: 5 })
  expect(warnings.map(({ message }) => message.split(' ')[0])).toEqual([`TextWriter.${call}`])
})

test('a RowWriter whose header does not fit leaves its buffer as it was', () => {
  const buffer = new ByteBuffer(8, { maxCapacity: 8 }).append('x')
  expect(() => new RowWriter(buffer, { bom: true, header: ['a', 'long'] })).toThrow('maxCapacity')
  expect(`${buffer}`).toBe('x')
})

test.each([
  [RowWriter, 1, 'separator must be a string, got 1'],
  [TextWriter, 1, 'separator must be a string that is not empty, got 1'],
  [TextWriter, '', "separator must be a string that is not empty, got ''"],
])('case %#: a separator that is no text is refused', (Class, separator, message) => {
  expect(() => new Class(undefined, { separator })).toThrow(message)
})

test.each([
  [{}, 'it must be a string, a number, a bigint, a boolean, a Date'],
  [new Date(Number.NaN), 'Cannot write an invalid Date as a field'],
])('a RowWriter says why %s is no field', (value, message) => {
  expect(() => new RowWriter().write([value])).toThrow(message)
})

test.each([true, false])('a RowWriter says that a Map is no row, with header: %s', (header) => {
  expect(() => new RowWriter(undefined, { header }).write(new Map())).toThrow(
    'A row must be an array',
  )
})

test('a RowWriter goes on with short fields after one that made its buffer grow', () => {
  const row = ['a', 'x'.repeat(3000), 'b', 'y'.repeat(100), 'c']
  const writer = new RowWriter(new ByteBuffer(512, { maxCapacity: 99_999 }))
  for (let i = 0; i < 3; i++) writer.write(row)
  expect(`${writer.buffer}`).toBe(`${row}\r\n`.repeat(3))
})
