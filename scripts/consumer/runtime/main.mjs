// What Bun or Deno gets wrong without our help.
import assert from 'node:assert/strict'
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { connect } from 'node:net'
import { buffer } from 'node:stream/consumers'
import { inspect } from 'node:util'
import { openFile } from '@x/conduit'
import { delay, go, Latch, Mutex, threadPool } from '@x/scheduler'
import { sendCommand, serve } from '@x/unix-cmd'

const numbers = Array.from({ length: 20 }, (_, n) => n)

async function threadResultsStayWithTheirCalls() {
  const pool = threadPool(new URL('./work.mjs', import.meta.url), { size: 1 })
  for (let round = 0; round < 200; round++)
    assert.deepEqual(await Promise.all(numbers.map((n) => pool.offload('echo', [n]))), numbers)
  await assert.rejects(pool.offload('crash', []), { code: 'ERR_THREAD_CRASH', message: /stray/ })
  assert.equal(await pool.offload('echo', [1]), 1)
  await pool.close()
}

async function aHandlerLastsAsLongAsItsClient() {
  const cancelled = new Latch()
  const slow = ({ reply }) => delay(300).then(() => reply('done\n'))
  const wait = ({ reply }) =>
    reply('begun\n').then(() => delay(Infinity).finally(() => cancelled.open()))
  const server = await serve({ path: `${process.pid}.sock`, commands: { slow, wait } })
  assert.equal(await sendCommand(server.path, 'slow'), 'done\n')
  const client = connect(server.path).once('data', () => client.destroy())
  client.write('wait\n')
  await cancelled.wait()
  await server.close()
}

async function aNamedPipeEndsWithItsWriter() {
  const path = `${process.pid}.pipe`
  execFileSync('mkfifo', [path])
  await (await openFile(path)).close()
  for (const size of [0, 300_000]) {
    const reader = await openFile(path)
    const read = buffer(reader)
    await once(spawn('sh', ['-c', `head -c ${size} /dev/zero > ${path}`]), 'exit')
    assert.equal((await read).length, size)
    await reader.close()
  }
}

await threadResultsStayWithTheirCalls()
await aHandlerLastsAsLongAsItsClient()
await aNamedPipeEndsWithItsWriter()
assert.match(inspect(new Mutex()), /^Mutex \{ locked: false/)
assert.equal(JSON.parse(JSON.stringify(go(() => {}, { name: 'job' }))).name, 'job')
console.log('works')
