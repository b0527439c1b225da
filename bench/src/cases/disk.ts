// Both sides sync each round of sends, and only hand the attempts and acknowledgements to the system.
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { type Case, type Contender, ours, peer, sumTo, times } from '../case.js'
import { scratchFolder } from '../system.js'

const MESSAGE_SIZE = 200

interface Statement {
  run(...values: unknown[]): unknown
  all(...values: unknown[]): { id: number; data: Uint8Array }[]
}

interface Database {
  exec(sql: string): void
  prepare(sql: string): Statement
}

function message(number: number): Buffer {
  const bytes = Buffer.allocUnsafe(MESSAGE_SIZE).fill(number)
  bytes.writeUInt32LE(number)
  return bytes
}

const numberOf = ([a = 0, b = 0, c = 0]: Uint8Array): number => a | (b << 8) | (c << 16)

/** Each message has a `send` and an `ack` of its own. */
const onDisk = (inFlight: number): Contender =>
  ours(async ({ size }) => {
    const { diskChannel } = await import('@x/channels/disk')
    const { run } = await import('@x/scheduler')
    const jobs = await diskChannel({ dir: scratchFolder() })
    return () =>
      run(async () => {
        let sum = 0
        for (let first = 0; first < size; first += inFlight) {
          const count = Math.min(inFlight, size - first)
          await Promise.all(times(count, (i) => jobs.send(message(first + i))))
          for (let left = count; left > 0; ) {
            const deliveries = await jobs.claimMany(left)
            for (const { value } of deliveries) sum += numberOf(value)
            await Promise.all(deliveries.map((delivery) => delivery.ack()))
            left -= deliveries.length
          }
        }
        return sum
      })
  })

/** One transaction for each round's sends, one for its claims and one for its acknowledgements. */
const inSqlite = (inFlight: number): Contender =>
  peer(async ({ size }) => {
    const { DatabaseSync } = createRequire(import.meta.url)('node:sqlite')
    const db: Database = new DatabaseSync(join(scratchFolder(), 'jobs.db'))
    db.exec('PRAGMA journal_mode = WAL')
    db.exec('CREATE TABLE jobs (id INTEGER PRIMARY KEY, attempts INTEGER DEFAULT 0, data BLOB)')
    const send = db.prepare('INSERT INTO jobs (data) VALUES (?)')
    const claim = db.prepare(
      'UPDATE jobs SET attempts = attempts + 1 WHERE id IN (SELECT id FROM jobs ORDER BY id LIMIT ?) RETURNING id, data',
    )
    const ack = db.prepare('DELETE FROM jobs WHERE id = ?')
    return () => {
      let sum = 0
      for (let first = 0; first < size; first += inFlight) {
        const count = Math.min(inFlight, size - first)
        db.exec('PRAGMA synchronous = FULL; BEGIN')
        for (let i = 0; i < count; i++) send.run(message(first + i))
        db.exec('COMMIT; PRAGMA synchronous = NORMAL')
        const rows = claim.all(count)
        for (const { data } of rows) sum += numberOf(data)
        db.exec('BEGIN')
        for (const { id } of rows) ack.run(id)
        db.exec('COMMIT')
      }
      return sum
    }
  })

const diskCase = (inFlight: number, target: number): Case => ({
  name: `disk-${inFlight}`,
  title: `Disk channel: send, claim and acknowledge, ${inFlight.toLocaleString('en')} in flight`,
  unit: 'ns',
  size: 50_000,
  expect: sumTo,
  needsModule: 'node:sqlite',
  targets: [{ 20: target, 24: target }],
  contenders: { ours: onDisk(inFlight), 'node:sqlite': inSqlite(inFlight) },
})

export const diskCases: Case[] = [diskCase(100, 1), diskCase(1000, 2)]
