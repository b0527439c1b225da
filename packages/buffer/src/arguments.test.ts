import { writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import {
  BufferedInput,
  BufferedOutput,
  BufferOverflowError,
  BufferUnderflowError,
  ByteBuffer,
  copy,
  EOF,
  readSome,
  writeAll,
  writeSome,
} from '@x/buffer'
import { expect, test } from 'vitest'
import { bytes, tempDir } from '#test-support'
import { boom, checkAgainstModel, throwing } from '#test-support/model.ts'
import { watchWarnings } from '#test-support/warnings.ts'

test('a ByteBuffer is a bounded string, and a call that throws changes nothing', () =>
  checkAgainstModel((size) => {
    const grows = size % 2 === 1
    const buffer = new ByteBuffer(size, grows ? { maxCapacity: 16 } : undefined)
    let max = grows ? 16 : size
    let model = ''
    let offset = 0
    const letters = (n) => 'abcdefghijklmnopqrstuvwxyz'.slice(offset % 13).slice(0, n)
    const addBy = (add) => (n) => {
      if (model.length + n > max) return expect(() => add(letters(n))).toThrow(BufferOverflowError)
      add(letters(n))
      model += letters(n)
    }
    function drop(n) {
      model = model.slice(n)
      offset += n
    }
    return {
      steps: {
        text: addBy((text) => buffer.append(text)),
        bytes: addBy((text) => buffer.append(bytes(text))),
        writeWith: addBy((text) =>
          buffer.reserve(text.length).writeWith((room) => room.set(bytes(text)) ?? text.length),
        ),
        take(n) {
          if (n > model.length) return expect(() => buffer.take(n)).toThrow(BufferUnderflowError)
          expect(buffer.takeText(n)).toBe(model.slice(0, n))
          drop(n)
        },
        takeInto: (n) => drop(buffer.takeInto(new Uint8Array(n))),
        readWith: (n) => drop(buffer.readWith((data) => Math.min(n, data.length))),
        truncate(n) {
          model = model.slice(0, n)
          buffer.truncate(model.length)
        },
        compact: () => buffer.compact(),
        clear: () => buffer.clear() && drop(model.length),
        reset(n) {
          drop(model.length)
          model = letters(n)
          buffer.reset(bytes(model))
          if (!grows) max = n
        },
      },
      refused: [
        ...[null, 0.5, Number.NaN, '1', 1n].flatMap((bad) =>
          ['peek', 'take', 'takeText', 'skip', 'consume', 'claim', 'reserve', 'truncate'].map(
            (method) => [() => buffer[method](bad), 'must be an integer'],
          ),
        ),
        ...[undefined, 7, [1], new ArrayBuffer(1), Uint16Array.of(1)].flatMap((bad) => [
          ...['append', 'takeInto', 'reset'].map((method) => [
            () => buffer[method](bad),
            'must be a Uint8Array',
          ]),
          [() => buffer.readWith(bad), 'read must be a function'],
          [() => buffer.writeWith(bad), 'write must be a function'],
        ]),
        [() => buffer.readWith(throwing), boom],
        [() => buffer.readWith(async () => 0), 'got [Promise]'],
        [() => buffer.writeWith((room) => throwing(room.fill(0))), boom],
        [() => buffer.reset(bytes('a'), 2), 'readable must be'],
      ],
      compare: () =>
        expect([`${buffer}`, buffer.offset, buffer.maxCapacity]).toEqual([model, offset, max]),
    }
  }))

test('a ByteBuffer is a source and a sink', async () => {
  const from = new ByteBuffer(bytes('hello'))
  const to = new ByteBuffer(0, { maxCapacity: 8 })
  const signal = AbortSignal.abort('stop')
  await expect(from.read(new Uint8Array(1), { signal })).rejects.toBe('stop')
  await expect(to.write('x', { signal })).rejects.toBe('stop')
  expect([await copy(from, to), await to.write('é')]).toEqual([5, 2])
  await expect(to.write('no')).rejects.toThrow(BufferOverflowError)
  expect([await from.read(new Uint8Array(1)), await from.read(new Uint8Array(0))]).toEqual([EOF, 0])
  expect(`${to}`).toBe('helloé')
})

test('an encoding that is ignored warns', async () => {
  const warnings = watchWarnings()
  const buffer = new ByteBuffer(16).append('a', 'utf8')
  ;['b', 'c'].forEach(buffer.append, buffer)
  expect([buffer.toString('UTF-8'), warnings]).toEqual(['abc', []])
  buffer.append('ff', 'hex').toString('hex')
  buffer.takeText(1, 'latin1')
  await new BufferedOutput(buffer).write('ff', 'hex')
  expect(warnings.map(({ message }) => message.split(' ')[0])).toEqual([
    'ByteBuffer.append',
    'ByteBuffer.toString',
    'ByteBuffer.takeText',
    'BufferedOutput.write',
  ])
})

test('what gives no count is refused before a byte has moved', async () => {
  const path = join(tempDir(), 'data')
  writeFileSync(path, 'abc')
  const file = await open(path, 'r+')
  const stream = new PassThrough()
  const web = new TransformStream()
  const input = new BufferedInput(new ByteBuffer(bytes('kept')), null)
  const output = new BufferedOutput(new ByteBuffer(8))
  for (const bad of [
    file,
    stream,
    web.readable.getReader(),
    web.writable.getWriter(),
    path,
    null,
  ]) {
    await expect(readSome(bad, new Uint8Array(1))).rejects.toThrow('The source must have')
    await expect(output.copyFrom(bad)).rejects.toThrow('The source must have')
    await expect(writeAll(bad, 'x')).rejects.toThrow('The sink must have')
    await expect(input.copyTo(bad)).rejects.toThrow('The sink must have')
    expect(() => new BufferedInput(bad)).toThrow('The source must have')
    expect(() => new BufferedOutput(bad)).toThrow('The sink must have')
  }
  await expect(input.scan('\n')).rejects.toThrow('find must be a function')
  expect([await file.readFile('utf8'), stream.read(), `${input.buffer}`]).toEqual([
    'abc',
    null,
    'kept',
  ])
  await file.close()
})

test('writeSome takes text, and nothing', async () => {
  const sink = new ByteBuffer(8)
  expect([await writeSome(sink, 'é'), await writeSome(sink, bytes(''))]).toEqual([2, 0])
})
