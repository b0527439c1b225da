import { once } from 'node:events'
import { appendFileSync, createReadStream, readFileSync, writeFileSync } from 'node:fs'
import { createInterface, type Interface } from 'node:readline'
import { type Case, type Contender, type Input, ours, peer, total } from '../case.js'
import { accessLog, csvText, nonAsciiText, summed } from '../inputs.js'

const withEnd = (line: string): number => line.length + 1

/** Which size suits readline depends on the version of Node, so both run. */
const CHUNKS = { '64 KiB': 2 ** 16, '1 MiB': 2 ** 20 }

function readlinePeers(
  style: string,
  consume: (lines: Interface) => Promise<number>,
): Record<string, Contender> {
  const entries = Object.entries(CHUNKS).map(([label, highWaterMark]) => [
    `readline ${style}, ${label} reads`,
    peer(
      async ({ file }) =>
        () =>
          consume(
            createInterface({
              input: createReadStream(file, { highWaterMark }),
              crlfDelay: Infinity,
            }),
          ),
    ),
  ])
  return Object.fromEntries(entries)
}

const readlineEvents = readlinePeers('events', async (lines) => {
  let sum = 0
  await once(
    lines.on('line', (line) => (sum += line.length + 1)),
    'close',
  )
  return sum
})

async function sumEach(lines: AsyncIterable<string>): Promise<number> {
  let sum = 0
  for await (const line of lines) sum += line.length + 1
  return sum
}

async function sumBatches(batches: AsyncIterable<string[]>): Promise<number> {
  let sum = 0
  for await (const batch of batches) for (const line of batch) sum += line.length + 1
  return sum
}

function overFile(
  consume: (
    reader: typeof import('@x/reader'),
    file: import('@x/conduit').Conduit,
  ) => Promise<number>,
): Contender {
  return ours(async ({ file }) => {
    const [{ openFile }, reader] = await Promise.all([import('@x/conduit'), import('@x/reader')])
    return async () => {
      await using input = await openFile(file)
      return await consume(reader, input)
    }
  })
}

const ourBatches = overFile(({ lines }, input) => sumBatches(lines(input).batches()))

const logLines = (size: number): Promise<Input> => summed(accessLog(), size, withEnd)
const rowSum = (row: string[]): number => row.length + (row[2]?.length ?? 0)

const CSV_NAMES = ['id', 'email', 'name', 'date', 'amount', 'active', 'city', 'note']
type CsvRecord = Record<string, string>
const recordSum = ({ name, note }: CsvRecord): number => (name?.length ?? 0) + (note?.length ?? 0)

/** The rows of `csvText` in a file of their own, below a header. */
async function csvWithHeader(size: number): Promise<Input> {
  const input = await summed(csvText(), size, (line) => {
    const note = line.slice(line.lastIndexOf(',') + 1)
    return (line.split('"')[1] as string).length + note.length
  })
  const file = `${input.file}.with-header`
  writeFileSync(file, `${CSV_NAMES.join()}\n`)
  appendFileSync(file, readFileSync(input.file))
  return { ...input, file }
}

export const textCases: Case[] = [
  {
    name: 'lines-batches',
    headline: 'Lines of a file, in batches',
    targets: [{ peer: 'readline events, 64 KiB reads', 20: 5, 24: 3 }],
    title: 'Lines as strings, in batches',
    unit: 'MB/s',
    size: 240,
    expect: logLines,
    contenders: {
      ours: ourBatches,
      ...readlineEvents,
    },
  },
  {
    name: 'lines-each',
    title: 'Lines, `for await` each, outside a task',
    unit: 'MB/s',
    size: 240,
    expect: logLines,
    contenders: {
      ours: overFile(({ lines }, input) => sumEach(lines(input))),
      ...readlinePeers('iterator', sumEach),
    },
  },
  {
    name: 'lines-unicode',
    title: 'Lines of non-ASCII text, in batches',
    unit: 'MB/s',
    size: 100,
    expect: (size) => summed(nonAsciiText(), size, withEnd),
    contenders: { ours: ourBatches, ...readlineEvents },
  },
  {
    name: 'rows',
    headline: 'CSV rows',
    targets: [{ peer: 'uDSV', 20: 1.2, 24: 1.2 }],
    title: 'CSV rows from a file',
    unit: 'MB/s',
    size: 40,
    expect: (size) => summed(csvText(), size, (line) => 8 + (line.split('"')[1] as string).length),
    contenders: {
      ours: overFile(async ({ rows }, input) => {
        let sum = 0
        for await (const batch of rows(input).batches()) for (const row of batch) sum += rowSum(row)
        return sum
      }),
      uDSV: peer(async ({ file }) => {
        const { inferSchema, initParser } = await import('udsv')
        const schema = inferSchema(readFileSync(file, 'utf8').slice(0, 10_000), {
          header: () => [],
          col: ',',
          row: '\n',
          encl: '"',
        })
        return async () => {
          const parser = initParser(schema)
          let sum = 0
          const onRow = (row: string[]): void => void (sum += rowSum(row))
          for await (const text of createReadStream(file, 'utf8'))
            parser.chunk<string[]>(text, parser.stringArrs, onRow)
          parser.end()
          return sum
        }
      }),
      'Papa Parse': peer(async ({ file }) => {
        const { default: Papa } = await import('papaparse')
        return () =>
          new Promise((resolve) => {
            let sum = 0
            Papa.parse<string[]>(createReadStream(file, 'utf8'), {
              delimiter: ',',
              newline: '\n',
              chunk: ({ data }) => void (sum += total(data.map(rowSum))),
              complete: () => resolve(sum),
            })
          })
      }),
    },
  },
  {
    name: 'rows-objects',
    targets: [{ peer: 'uDSV', 20: 1.1, 24: 1.1 }],
    title: 'CSV rows as objects',
    unit: 'MB/s',
    size: 40,
    expect: csvWithHeader,
    contenders: {
      ours: overFile(async ({ rows }, input) => {
        let sum = 0
        for await (const batch of rows(input, { header: true }).batches()) {
          for (const record of batch) sum += recordSum(record)
        }
        return sum
      }),
      uDSV: peer(async ({ file }) => {
        const { inferSchema, initParser } = await import('udsv')
        const sample = readFileSync(file, 'utf8').slice(0, 10_000)
        const schema = inferSchema(sample, { col: ',', row: '\n', encl: '"' })
        return async () => {
          const parser = initParser(schema)
          let sum = 0
          const onRecord = (record: CsvRecord): void => void (sum += recordSum(record))
          for await (const text of createReadStream(file, 'utf8'))
            parser.chunk<CsvRecord>(text, parser.stringObjs, onRecord)
          parser.end()
          return sum
        }
      }),
    },
  },
]
