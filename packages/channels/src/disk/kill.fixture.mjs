// One life of a process in kill.test.ts. It sends and consumes, notes in a journal what has
// happened, and kills itself just after a given number of file calls.
// Usage: kill.fixture.mjs SETTINGS, as JSON
import fs from 'node:fs'
import { diskChannel, jsonCodec } from '@x/channels/disk'

const { dir, journal, life, calls } = JSON.parse(process.argv[2])
const note = (event, id) => fs.appendFileSync(journal, `${event} ${id}\n`)
let callsLeft = calls

function countCalls(object, names) {
  for (const name of names) {
    const call = object[name]
    object[name] = async function (...args) {
      const result = await call.apply(this, args)
      if (--callsLeft === 0) process.kill(process.pid, 'SIGKILL')
      return result
    }
  }
}

const sample = await fs.promises.open(journal)
await sample.close()
countCalls(Object.getPrototypeOf(sample), ['write', 'sync', 'datasync', 'truncate'])
countCalls(fs.promises, ['open', 'rename', 'unlink'])

const jobs = await diskChannel({ dir, codec: jsonCodec(), maxBytes: 4000, maxDeliveries: 99 })
for (let round = 0; ; round++) {
  const ids = [0, 1, 2, 3].map((n) => `${life}.${round}.${n}`)
  await jobs.sendMany(ids, { delay: round % 3 === 2 ? 1 : 0 })
  for (const id of ids) note('confirmed', id)
  for (const n of [0, 1, 2]) {
    const delivery = await jobs.claim()
    if (n === 0 && round % 2 === 1) {
      await delivery.bury()
    } else {
      note('handled', delivery.value)
      await delivery.ack()
      note('acknowledged', delivery.value)
    }
  }
}
