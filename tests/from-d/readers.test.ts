import { BufferedInput, BufferUnderflowError, ByteBuffer } from '@x/buffer'
import {
  Arena,
  byteLines,
  byteSplit,
  codecs,
  lines,
  quoted,
  Reader,
  rows,
  Scanner,
  split,
  TextReader,
  TextWriter,
  Writer,
} from '@x/reader'
import { expect, test } from 'vitest'
import { bytes, chunked, collect, text } from '#test-support'
import { table } from './table.ts'

const byteByByte = (content) => chunked(bytes(content), [1])

table('Tango and Mango: readers', {
  async '`Reader`, `Writer`, `EndianReader`'() {
    const data = new Writer(undefined, { endian: 'big' }).u16(0x0102).buffer.take()
    expect([new Reader(data).u16(), new Reader(data, { endian: 'big' }).u16()]).toEqual([
      0x0201, 0x0102,
    ])
    const reader = new Reader(chunked(data, [1]))
    expect(() => reader.u16()).toThrow(BufferUnderflowError)
    await reader.require(2)
    expect(reader.u16()).toBe(0x0201)
    expect(await new Reader(chunked(data, [1])).next(codecs.u16)).toBe(0x0201)
  },

  '`get`, `put`, `>>`, `<<`'() {
    const buffer = new ByteBuffer(256)
    const [writer, reader] = [new Writer(buffer), new Reader(buffer)]
    const values = {
      u8: 255,
      i8: -1,
      u16: 65535,
      i16: -1,
      u32: 2 ** 31,
      i32: -1,
      u64: 2n ** 63n,
      i64: -1n,
      f32: 0.5,
      f64: 0.1,
      real: 0.1,
      bool: true,
      char: '😀',
      string: 'fred',
    }
    for (const [type, value] of Object.entries(values)) writer[type](value)
    for (const [type, value] of Object.entries(values)) expect(reader[type]()).toBe(value)
    writer.array(Int16Array.of(1, 2)).array(Int16Array.of(3), { prefix: false })
    expect([...reader.array(Int16Array), ...reader.array(Int16Array, 1)]).toEqual([1, 2, 3])
  },

  'The "whisper"'() {
    const buffer = new ByteBuffer(256)
    const [types, values] = [
      [codecs.string, codecs.i32, codecs.i64],
      ['fred', 10, 20n],
    ]
    new Writer(buffer).string('fred').i32(10).i64(20n).writeValues(types, values)
    expect(new Reader(buffer).readValues(...types, ...types)).toEqual([...values, ...values])
  },

  '`IReadable`, `IWritable`'() {
    class Point {
      x = 7
      static read = (reader) => Object.assign(new Point(), { x: reader.u8() + 1 })
      write(writer) {
        writer.u8(this.x)
      }
    }
    const { buffer } = new Writer().write(new Point()).write(codecs.instance(Point), new Point())
    const reader = new Reader(buffer)
    expect([reader.read(Point).x, reader.read(codecs.instance(Point)).x]).toEqual([8, 8])
  },

  '`SimpleAllocator`, `BufferAllocator`, `SliceAllocator`'() {
    const [data, arena] = [Uint8Array.of(1, 2), new Arena(16)]
    const [copy, view, slice] = ['copy', 'view', arena].map((allocator) =>
      new Reader(data, { allocator }).bytes(2),
    )
    data[0] = 9
    expect([copy[0], view[0], slice[0]]).toEqual([1, 9, 1])
    arena.reset()
    new Reader(data, { allocator: arena }).bytes(2)
    expect([copy[0], slice[0]]).toEqual([1, 9])
  },

  '`setDecoder`, `setAllocator`, `getAllocator`'() {
    const data = Uint8Array.of(0xe9, 0xe9, 1, 2)
    const reader = new Reader(data)
    expect(() => reader.string('utf-8', 1)).toThrow()
    reader.decoder = new TextDecoder('latin1')
    expect([reader.string('utf-8', 2), reader.allocator]).toEqual(['éé', 'copy'])
    reader.allocator = 'view'
    expect(reader.bytes(1).buffer).toBe(data.buffer)
    reader.allocator = new Arena()
    expect(reader.bytes(1).buffer).not.toBe(data.buffer)
    expect(() => Object.assign(reader, { allocator: 'heap' })).toThrow('allocator')
  },

  async '`getBuffer`, `wait`, `count`'() {
    const reader = new Reader(chunked(Uint8Array.of(3, 0, 0, 0), [4]))
    expect([await reader.request(), reader.buffer.readable]).toEqual([true, 4])
    expect([reader.count(), reader.count(11), await reader.request()]).toEqual([3, 11, false])
  },

  async '`TextReader`, `isTextBased`, `DisplayWriter`'() {
    const { buffer } = new TextWriter().write(3, true, `${2 + 2}th`).newline()
    expect(`${buffer}`).toBe('3 true 4th\n')
    const reader = new TextReader(buffer)
    expect([await reader.integer(), await reader.boolean(), await reader.string()]).toEqual([
      3,
      true,
      '4th',
    ])
  },

  async '`Iterator`: `scan`, `found`, `notFound`, `set(stream)`, `next`, `opApply`'() {
    class Clauses extends Scanner {
      scan(text) {
        let at = 0
        for (const { 0: clause } of text.matchAll(/[^,.]*[,.]/g)) {
          at += clause.length
          this.emit(clause.slice(0, -1), at - 1, at)
        }
        return at
      }
    }
    const [clauses, seen] = [new Clauses(byteByByte('ab,cd.')), []]
    for await (const clause of clauses) seen.push(`${clauses.index} ${clause} ${clauses.delimiter}`)
    expect(seen).toEqual(['0 ab ,', '1 cd .'])
    await clauses.retarget(bytes('ef.'))
    expect([await clauses.next(), await clauses.next()]).toEqual(['ef', undefined])
  },

  async '`Lines`, `LineIterator`, `readln`'() {
    expect(await collect(lines(byteByByte('a\r\nb\rc\n\nd')))).toEqual(['a', 'b\rc', '', 'd'])
    // Scanners and readers of one buffer stay in lockstep.
    const input = new BufferedInput(chunked(bytes('one\n*two\n'), [99]))
    expect([await lines(input).next(), new Reader(input).u8()]).toEqual(['one', 42])
    expect(text(await byteLines(input).next())).toBe('two')
  },

  async '`Delimiters`, `SimpleIterator`, `Patterns`, `RegexIterator`'() {
    const tokens = (separator) => collect(split(byteByByte('a,b;c,;d'), separator))
    expect(await tokens([...',;'])).toEqual(['a', 'b', 'c', '', 'd'])
    expect(await tokens(',;')).toEqual(['a,b;c', 'd'])
    expect(await tokens(/[,;]+/)).toEqual(['a', 'b', 'c', 'd'])
    expect(text(await byteSplit(byteByByte('a,b'), ',').next())).toBe('a')
  },

  async '`Quotes`, `QuotedIterator`'() {
    const content = 'a,"b,c"'
    expect(await collect(quoted(byteByByte(content), { delimiters: ',' }))).toEqual(['a', 'b,c'])
    expect(await collect(rows(byteByByte(content)))).toEqual([['a', 'b,c']])
  },
})

test("a codec that changes its reader's decoder does not change the next message's", () => {
  const read = (reader) => Object.assign(reader, { decoder: { decode: () => 'leaked' } }).u8()
  codecs.custom({ read, write() {} }).decode(Uint8Array.of(1))
  expect(codecs.string.decode(codecs.string.encode('é'))).toBe('é')
})
