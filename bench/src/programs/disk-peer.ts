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

/** Sends and receives until it is killed, and tells of each send once that is confirmed. */
async function churn(next: number): Promise<void> {
  const send = async (): Promise<never> => {
    for (;;) {
      const number = next++
      await jobs.send(message(number, 20 + (number % 500)))
      report(`sent ${number}`)
    }
  }
  const receive = async (): Promise<void> => {
    for await (const bytes of jobs) {
      const number = numberOf(bytes)
      report(message(number, 20 + (number % 500)).equals(bytes) ? `got ${number}` : 'error torn')
      if (number % 50 === 0) await delay(1)
    }
  }
  await all([...times(8, () => send), ...times(4, () => receive)])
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
      if (argument === 'list') report(`got ${numberOf(bytes)}`)
      else if (numberOf(bytes) !== count++) report('error order')
    }
  }
  report(`drained ${count}`)
}

await run(() => (job === 'drain' ? drain() : (job === 'fill' ? fill : churn)(Number(argument))))
