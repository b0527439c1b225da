// Usage: disk-peer.js churn DIR FIRST | fill DIR COUNT | drain DIR [list]
import { writeSync } from 'node:fs'
import { diskChannel } from '@x/channels/disk'
import { all, delay, run } from '@x/scheduler'
import { times } from '../case.js'

const [job, dir = '', argument] = process.argv.slice(2)
const report = (text: string): unknown => writeSync(1, `${text}\n`)
const message = (number: number, size: number): Buffer => Buffer.alloc(size, `${number} `)
const numberOf = (bytes: Uint8Array): number =>
  Number.parseInt(String(Buffer.from(bytes.subarray(0, 16))), 10)

const began = performance.now()
await using jobs = await diskChannel({
  dir,
  maxBytes: job === 'fill' ? Infinity : 2 ** 18,
  maxDeliveries: Infinity,
  onError: (error) => report(`error ${error.message}`),
})
report(`open ${Math.round(performance.now() - began)}`)

/** A message of the churn. It ends in the time before which it is early. */
function dated(number: number, due: number): Buffer {
  const bytes = message(number, 28 + (number % 500))
  bytes.writeDoubleLE(due, bytes.length - 8)
  return bytes
}

/** Tells of a message of the churn, and of what is wrong with it. */
function check(bytes: Uint8Array): string {
  const number = numberOf(bytes)
  const due = Buffer.from(bytes).readDoubleLE(bytes.length - 8)
  if (!dated(number, due).equals(bytes)) return 'error torn'
  return Date.now() < due ? `error early ${number}` : `got ${number} ${Date.now()}`
}

/** Sends and receives until it is killed, and tells of each send and retry once that is confirmed. */
async function churn(next: number): Promise<void> {
  const send = async (): Promise<never> => {
    for (;;) {
      const number = next++
      const ms = number % 3 === 0 ? number % 400 : 0
      await jobs.send(dated(number, Date.now() + ms), { delay: ms })
      report(`sent ${number}`)
    }
  }
  const receive = async (): Promise<void> => {
    for await (const bytes of jobs) {
      report(check(bytes))
      if (numberOf(bytes) % 50 === 0) await delay(1)
    }
  }
  const retry = async (): Promise<never> => {
    for (;;) {
      const delivery = await jobs.claim()
      const number = numberOf(delivery.value)
      const due = Date.now() + (number % 400)
      await delivery.retry({ delay: number % 400 })
      report(`retried ${number} ${due}`)
    }
  }
  const handle = (bytes: Uint8Array, { attempt }: { attempt: number }): void => {
    if (attempt === 1) throw new Error('A first attempt fails')
    report(check(bytes))
  }
  const work = (): Promise<void> => jobs.work(handle, { delay: 50, onError() {} })
  await all([...times(8, () => send), ...times(4, () => receive), retry, work])
}

async function fill(count: number): Promise<void> {
  for (let first = 0; first < count; first += 1000) {
    await jobs.sendMany(times(Math.min(1000, count - first), (i) => message(first + i, 1000)))
  }
}

async function drain(): Promise<void> {
  await jobs.close()
  let count = 0
  for await (const batch of jobs.batches(1000)) {
    for (const bytes of batch) {
      if (argument === 'list') report(check(bytes))
      else if (numberOf(bytes) !== count++) report('error order')
    }
  }
  report(`drained ${count}`)
}

await run(() => (job === 'drain' ? drain() : (job === 'fill' ? fill : churn)(Number(argument))))
