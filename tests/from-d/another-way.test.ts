import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { BufferedInput, ByteBuffer } from '@x/buffer'
import { openFile } from '@x/conduit'
import { byteLines, codecs, lines, Reader, TextWriter } from '@x/reader'
import { TaskPool, yieldNow } from '@x/scheduler'
import { expect } from 'vitest'
import { bytes, chunked, collect, range, tempDir, text } from '#test-support'
import { subsections } from './table.ts'

function fileWith(content) {
  const path = join(tempDir(), 'input')
  writeFileSync(path, content)
  return openFile(path)
}

subsections('Done another way', {
  'Formatted text'() {
    const writer = new TextWriter(new ByteBuffer(256))
    writer.print('now is the time for %d good men %s', 3, 'to write some D')
    expect(`${writer.buffer}`).toBe('now is the time for 3 good men to write some D')
  },

  async 'Lines with no input yet'() {
    expect(() => lines()).toThrow('The input must be a source, a stream or bytes, got undefined')
    const scanner = lines([])
    expect(await scanner.next()).toBeUndefined()
    await using file = await fileWith('one\r\ntwo')
    await scanner.retarget(file)
    expect(await collect(scanner)).toEqual(['one', 'two'])
    await scanner.retarget(new ByteBuffer(bytes('three\n')))
    expect([await collect(scanner), scanner.index]).toEqual([['three'], 0])
  },

  async 'A callback before `recycle`'() {
    await using tasks = new TaskPool()
    for (const outcome of ['returned', 'threw']) {
      const events = []
      const job = {
        total: 0,
        async run() {
          await yieldNow()
          this.total = 42
          if (outcome === 'threw') throw new Error('threw')
          return 'returned'
        },
        recycle() {
          this.total = 0
          events.push('recycled')
        },
      }
      const task = tasks.schedule({
        run: () => job.run().finally(() => events.push(job.total)),
        recycle: () => job.recycle(),
      })
      events.push(await task.catch((error) => error.message))
      expect([events, job.total]).toEqual([[42, 'recycled', outcome], 0])
    }
  },

  async 'A scanner as a stream'() {
    await using file = await fileWith('títle\n**second\nthe\nbody')
    const input = new BufferedInput(file)
    const [scanner, stars] = [lines(input), new Uint8Array(2)]
    expect([await scanner.next(), await input.read(stars), text(stars)]).toEqual(['títle', 2, '**'])
    expect([await scanner.next(), text(await input.readAll())]).toEqual(['second', 'the\nbody'])
    expect(await scanner.next()).toBeUndefined()
    await input.seek(9)
    expect(await Readable.from(scanner).toArray()).toEqual(['second', 'the', 'body'])
  },

  async 'A decoder for numbers'() {
    const withDecoder = new Reader(bytes('0042'), { decoder: { decode: () => '42' } })
    expect(withDecoder.i32()).toBe(0x32343030)
    const fourDigits = codecs.custom({
      read(reader) {
        const digits = reader.string('utf-8', 4)
        if (!/^\d{4}$/.test(digits)) reader.refuse('a number', 4, 'it is not four digits')
        return Number(digits)
      },
      write: (writer, value) => writer.write(codecs.fixedString(4), `${value}`.padStart(4, '0')),
    })
    const Entry = codecs.struct({ amount: fourDigits, flags: codecs.u8 })
    const reader = new Reader(chunked(bytes('0042\x0712x4\x07'), [1]))
    expect(await reader.next(Entry)).toEqual({ amount: 42, flags: 7 })
    await expect(reader.next(Entry)).rejects.toThrow('it is not four digits')
    expect(text(Entry.encode({ amount: 42, flags: 7 }))).toBe('0042\x07')
  },

  async 'The smallest read'() {
    async function smallestRead(options) {
      let smallest = Infinity
      const read = async (into) => {
        smallest = Math.min(smallest, into.length)
        return 1
      }
      const input = new BufferedInput({ read }, options)
      await input.read(new Uint8Array(1))
      for (const length of [5, 127, 128, 129, 300]) await input.readExactly(length)
      return smallest
    }
    expect(await smallestRead({ bufferSize: 128 })).toBe(32)
    expect(await smallestRead({ bufferSize: 124 })).toBe(31)
    expect(await smallestRead({ bufferSize: 128, maxCapacity: 300 })).toBe(1)
  },

  async 'Scanning without compaction'() {
    // More than the piece that a scanner takes at a time.
    const all = range(10_000).map((number) => `line ${number}`)
    await using file = await fileWith(all.join('\n'))
    const buffer = new ByteBuffer(await new BufferedInput(file).readAll())
    const views = []
    for await (const view of byteLines(buffer)) views.push(view)
    expect(views.map((view) => text(view))).toEqual(all)
    expect(views.every((view) => view.buffer === buffer.bytes.buffer)).toBe(true)
    buffer.position = 0
    expect(await collect(lines(buffer))).toEqual(all)
  },
})
