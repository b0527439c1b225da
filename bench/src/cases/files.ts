import { once } from 'node:events'
import { createReadStream, createWriteStream, statSync, writeFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { type Case, type Contender, type Input, ours, peer, times, total } from '../case.js'
import { cachePath, scratchFile } from '../system.js'

const SMALL_FILE = times(40, (i) => `${`entry ${i}`.padEnd(74, '.')}\n`).join('')

async function smallFile(opens: number): Promise<Input> {
  const file = cachePath('small.log')
  writeFileSync(file, SMALL_FILE)
  return { file, bytes: SMALL_FILE.length, answer: SMALL_FILE.length * opens }
}

const shortLine = (i: number): string => `line ${i}\n`

/** The answer is the size of the file. */
function writing(write: (path: string) => Promise<unknown>): () => Promise<number> {
  const path = scratchFile()
  return () => write(path).then(() => statSync(path).size)
}

interface EventSink<Chunk> extends NodeJS.EventEmitter {
  write(chunk: Chunk): boolean
  end(): unknown
}

async function writeWithDrain<Chunk>(
  sink: EventSink<Chunk>,
  count: number,
  line: (i: number) => Chunk,
): Promise<void> {
  for (let i = 0; i < count; i++) if (!sink.write(line(i))) await once(sink, 'drain')
  const closed = once(sink, 'close')
  sink.end()
  await closed
}

const writeStream = (options?: { highWaterMark: number }): Contender =>
  peer(async ({ size }) =>
    writing((path) => writeWithDrain(createWriteStream(path, options), size, shortLine)),
  )

/** It is several times as fast with buffers as with strings, even counting their making. */
const sonicBoom = (sync: boolean): Contender =>
  peer(async ({ size }) => {
    const { SonicBoom } = (await import('sonic-boom')).default
    return writing((dest) => {
      const sink = new SonicBoom({ dest, minLength: 8192, contentMode: 'buffer', sync })
      return writeWithDrain(sink as unknown as EventSink<Buffer>, size, (i) =>
        Buffer.from(shortLine(i)),
      )
    })
  })

export const fileCases: Case[] = [
  {
    name: 'small-files',
    title: 'Open, read the lines of and close a 3 kB file',
    headline: 'Lines of small files',
    unit: 'ns',
    size: 3000,
    expect: smallFile,
    targets: [{ 20: 1.2, 24: 1.1 }],
    contenders: {
      ours: ours(async ({ file, size }) => {
        const [{ openFile }, { lines }] = await Promise.all([
          import('@x/conduit'),
          import('@x/reader'),
        ])
        return async () => {
          let sum = 0
          for (let i = 0; i < size; i++) {
            await using input = await openFile(file)
            for await (const line of lines(input)) sum += line.length + 1
          }
          return sum
        }
      }),
      'createReadStream and readline': peer(async ({ file, size }) => async () => {
        let sum = 0
        for (let i = 0; i < size; i++) {
          for await (const line of createInterface({ input: createReadStream(file) }))
            sum += line.length + 1
        }
        return sum
      }),
    },
  },
  {
    name: 'write-lines',
    title: 'Write a million short lines with `await output.write`',
    headline: 'Writing short lines',
    unit: 'ns',
    size: 1_000_000,
    expect: (size) => total(times(size, (i) => shortLine(i).length)),
    targets: [{ peer: 'createWriteStream', 20: 1.5, 24: 1.3 }],
    singleUse: true,
    contenders: {
      ours: ours(async ({ size }) => {
        const [{ openFile }, { BufferedOutput }] = await Promise.all([
          import('@x/conduit'),
          import('@x/buffer'),
        ])
        return writing(async (path) => {
          await using file = await openFile(path, { mode: 'write' })
          await using output = new BufferedOutput(file)
          for (let i = 0; i < size; i++) await output.write(shortLine(i))
        })
      }),
      createWriteStream: writeStream(),
      'createWriteStream, 1 MiB': writeStream({ highWaterMark: 2 ** 20 }),
      'sonic-boom': sonicBoom(false),
      'sonic-boom, blocking': sonicBoom(true),
    },
  },
]
