import {
  BufferedInput,
  BufferedOutput,
  BufferOverflowError,
  BufferUnderflowError,
  ByteBuffer,
  EndOfInputError,
  EOF,
} from '@x/buffer'
import { Conduit, MemoryConduit } from '@x/conduit'
import { awkwardSink, awkwardSource } from '@x/conduit/testing'
import { lines } from '@x/reader'
import { expect } from 'vitest'
import { bytes, text } from '#test-support'
import { table } from './table.ts'

const inputOf = (content) => new BufferedInput(awkwardSource(content, { step: 2 }))

table('Tango and Mango: buffers', {
  '`Buffer` in memory, `GrowBuffer`, `GrowableBuffer`'() {
    expect(() => new ByteBuffer(2).append('abc')).toThrow(BufferOverflowError)
    expect(`${new ByteBuffer(2, { maxCapacity: 9 }).append('abc')}`).toBe('abc')
    expect(`${new ByteBuffer(bytes('abc'))}`).toBe('abc')
    expect(`${new ByteBuffer(bytes('abc'), { readable: 0 }).append('x')}`).toBe('x')
  },

  async '`Buffer` on a conduit, `BufferedInput`, `BufferedOutput`, `createBuffer`'() {
    const [source, sink] = [new MemoryConduit('in'), new MemoryConduit()]
    const output = new BufferedOutput(sink)
    await output.write(await new BufferedInput(source).readAll())
    expect([output.bufferSize, text(sink.bytes)]).toEqual([sink.bufferSize, ''])
    await output.flush()
    expect(text(sink.bytes)).toBe('in')
  },

  '`share`, `create`'() {
    const memory = new MemoryConduit()
    const [input, output] = [new BufferedInput(memory), new BufferedOutput(memory)]
    expect(new BufferedInput(input)).toBe(input)
    expect(new BufferedOutput(output)).toBe(output)
    expect(new BufferedInput(memory)).not.toBe(input)
  },

  '`setContent`, `setValidContent`, `getContent`'() {
    const [buffer, content] = [new ByteBuffer(1), bytes('abc')]
    expect([`${buffer.reset(content)}`, `${buffer.reset(content, 1)}`]).toEqual(['abc', 'a'])
    expect(buffer.bytes).toBe(content)
  },

  async '`slice`, `get(size, eat)`'() {
    const input = inputOf('hello world')
    expect(() => input.buffer.take(5)).toThrow(BufferUnderflowError)
    await input.require(5)
    expect([input.buffer.peek(5), input.buffer.take(5)].map(text)).toEqual(['hello', 'hello'])
    expect(input.offset).toBe(5)
  },

  '`append`, `consume`, `toString`'() {
    const buffer = new ByteBuffer(2, { maxCapacity: 64 }).append('ab').append(bytes('cd'))
    expect([buffer.consume(2), `${buffer.append(buffer)}`]).toEqual([0, 'cdcd'])
    expect([`${new ByteBuffer(9).append(buffer)}`, buffer.readable]).toEqual(['cdcd', 4])
  },

  '`read(dg)`, `write(dg)`, `reader`, `writer`'() {
    const buffer = new ByteBuffer(4)
    expect(buffer.writeWith((room) => room.fill(97).length - 1)).toBe(3)
    expect([buffer.readWith((data) => data.length - 1), `${buffer}`]).toEqual([2, 'a'])
    expect(() => buffer.readWith(() => EOF)).toThrow(RangeError)
    expect(() => buffer.writeWith(() => EOF)).toThrow(RangeError)
  },

  '`compress`, `makeRoom`, `expand`, `grow`'() {
    const buffer = new ByteBuffer(4, { maxCapacity: 16 }).append('abcd').skip(3).compact()
    expect([buffer.position, buffer.limit, `${buffer}`]).toEqual([0, 1, 'd'])
    expect(buffer.reserve(10).writable).toBeGreaterThanOrEqual(10)
  },

  '`getPosition`, `getLimit`, `getCapacity`'() {
    expect(new ByteBuffer(8).append('abc').skip(1)).toMatchObject({
      position: 1,
      limit: 3,
      capacity: 8,
    })
  },

  async '`skip`'() {
    const buffer = new ByteBuffer(bytes('abcd'))
    expect(`${buffer.skip(3).skip(-2)}`).toBe('bcd')
    for (const count of [4, -2]) expect(() => buffer.skip(count)).toThrow(BufferUnderflowError)
    const input = inputOf('abc')
    expect(await input.skip(9)).toBe(3)
    await expect(input.skip(-9)).rejects.toThrow(BufferUnderflowError)
  },

  '`truncate`'() {
    const buffer = new ByteBuffer(bytes('abcd')).skip(1).truncate(2)
    expect(`${buffer}`).toBe('bc')
    expect(() => buffer.truncate(3)).toThrow(RangeError)
  },

  '`clear`, `readable`, `writable`'() {
    const buffer = new ByteBuffer(8).append('abc').skip(1)
    expect([buffer.readable, buffer.writable]).toEqual([2, 5])
    expect(buffer.clear()).toMatchObject({ position: 0, limit: 0, readable: 0, writable: 8 })
  },

  async '`drain`, `flush`, `seek`'() {
    const sink = awkwardSink({ step: 2 })
    const slow = new BufferedOutput(sink)
    await slow.write('abcde')
    expect([await slow.drain(), text(sink.bytes)]).toEqual([2, 'ab'])
    await slow.flush()
    expect(text(sink.bytes)).toBe('abcde')
    const memory = new MemoryConduit('abc')
    const [output, input] = [new BufferedOutput(memory), new BufferedInput(memory)]
    await output.seek(1)
    await output.write('X')
    await output.flush()
    await input.seek(1)
    expect(text(await input.readAll())).toBe('Xc')
  },

  async '`fill()`, `populate`, `fill(dst, exact)`, `load`'() {
    const input = inputOf('abcdefg')
    expect([await input.fill(), text(await input.readExactly(3))]).toEqual([2, 'abc'])
    await expect(input.readExactly(5)).rejects.toThrow(EndOfInputError)
    expect([text(await input.readAll()), await input.fill()]).toEqual(['defg', EOF])
  },

  async '`next(scan)`, `copy`'() {
    const input = inputOf('one two')
    const word = () => input.scan((data) => (data.includes(32) ? data.indexOf(32) + 1 : -1))
    expect([text(await word()), text(await word()), await word()]).toEqual([
      'one ',
      'two',
      undefined,
    ])
    const sink = new MemoryConduit()
    const output = new BufferedOutput(sink)
    expect([await inputOf('ab').copyTo(sink), await output.copyFrom(inputOf('cde'))]).toEqual([
      2, 3,
    ])
    await output.flush()
    expect(text(sink.bytes)).toBe('abcde')
  },

  async '`getConduit`, `setConduit`'() {
    const memory = new MemoryConduit('first')
    expect(new BufferedInput(memory).source).toBe(memory)
    expect(new BufferedOutput(memory).sink).toBe(memory)
    const scanner = lines(memory)
    await scanner.retarget(new MemoryConduit('second'))
    expect(await scanner.next()).toBe('second')
  },

  '`getStyle`'() {
    class Terminal extends Conduit {}
    expect([new Terminal({ textual: true }).textual, new MemoryConduit().textual]).toEqual([
      true,
      false,
    ])
  },

  async 'The overflow, underflow and end-of-file errors'() {
    expect(() => new ByteBuffer(1).claim(2)).toThrow(BufferOverflowError)
    expect(() => new ByteBuffer(1).take(1)).toThrow(BufferUnderflowError)
    await expect(inputOf('a').require(2)).rejects.toThrow(EndOfInputError)
  },
})
