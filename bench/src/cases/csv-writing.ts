import { Buffer } from 'node:buffer'
import { closeSync, openSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { type Case, type Contender, ours, peer, type SetUp, times } from '../case.js'
import { scratchFile } from '../system.js'

const userAt = (i: number) => ({
  id: i,
  email: `user${i % 977}@example.com`,
  name: `${i % 10 === 0 ? 'Müller' : 'Doe'}, Jane ${i % 31}`,
  joined: `2026-01-${10 + (i % 19)}`,
  balance: i * 1.25,
  active: 'true',
  city: 'Springfield',
  note: i % 50 === 0 ? 'said "hi"' : `note ${i % 113}`,
})

type User = ReturnType<typeof userAt>
type WriteFile = (path: string, users: User[]) => Promise<void>

const COLUMNS = Object.keys(userAt(0))

function expectedText(count: number): string {
  const field = (value: unknown): string =>
    /[",]/.test(`${value}`) ? `"${`${value}`.replaceAll('"', '""')}"` : `${value}`
  const lines = times(count, (i) => Object.values(userAt(i)).map(field).join())
  return `${[COLUMNS.join(), ...lines].join('\r\n')}\r\n`
}

/** The answer is the size of the file. The bytes themselves are compared once, untimed. */
function writing(load: () => Promise<WriteFile>): SetUp {
  return async ({ size }) => {
    const write = await load()
    const path = scratchFile()
    const users = times(size, userAt)
    await write(path, users)
    if (readFileSync(path, 'utf8') !== expectedText(size)) throw new Error('The CSV is wrong')
    return () => write(path, users).then(() => statSync(path).size)
  }
}

const BATCH = 500

type FormatBatch = (users: User[], isFirst: boolean) => string | Promise<string>

/**
 * A peer formats a batch at a time, which spares it a stream's work for each row, and writes without
 * the thread pool. Unlike ours, it looks neither for formulas nor for keys that the header lacks.
 */
function inBatches(load: () => Promise<FormatBatch>): Contender {
  return peer(
    writing(async () => {
      const format = await load()
      return async (path, users) => {
        const file = openSync(path, 'w')
        for (let at = 0; at < users.length; at += BATCH)
          writeFileSync(file, await format(users.slice(at, at + BATCH), at === 0))
        closeSync(file)
      }
    }),
  )
}

export const csvWritingCases: Case[] = [
  {
    name: 'csv-writing',
    headline: 'Writing CSV',
    targets: [{ 20: 2, 24: 2 }],
    title: 'Writing CSV: objects of 8 fields, to a file',
    unit: 'ns',
    size: 200_000,
    expect: (size) => Buffer.byteLength(expectedText(size)),
    contenders: {
      ours: ours(
        writing(async () => {
          const { openFile } = await import('@x/conduit')
          const { RowWriter } = await import('@x/reader')
          return async (path, users) => {
            await using file = await openFile(path, { mode: 'write' })
            await using output = new RowWriter(file, { header: COLUMNS })
            for (const user of users) if (output.write(user).full) await output.drain()
          }
        }),
      ),
      'csv-stringify': inBatches(async () => {
        const { stringify } = await import('csv-stringify/sync')
        return (users, header) =>
          stringify(users, { header, columns: COLUMNS, record_delimiter: '\r\n' })
      }),
      'fast-csv': inBatches(async () => {
        const { writeToString } = await import('fast-csv')
        const format = { headers: COLUMNS, rowDelimiter: '\r\n', includeEndRowDelimiter: true }
        return (users, writeHeaders) => writeToString(users, { ...format, writeHeaders })
      }),
      'Papa Parse': inBatches(async () => {
        const { default: Papa } = await import('papaparse')
        return (users, header) => `${Papa.unparse(users, { header, columns: COLUMNS })}\r\n`
      }),
    },
  },
]
