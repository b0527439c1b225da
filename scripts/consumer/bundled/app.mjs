// Takes the path of its thread module, and a port that nothing listens on.
import assert from 'node:assert/strict'
import { redisChannel } from '@x/channels/redis'
import { lines } from '@x/reader'
import { run, threadPool, withTimeout } from '@x/scheduler'

const [work, port] = process.argv.slice(2)

run(async () => {
  const pool = threadPool(work, { size: 1, killAfter: Infinity })
  assert.equal(await pool.offload('twice', [21]), 42)
  await assert.rejects(pool.offload('fail', []), ({ stack }) => stack.length < 2000)
  // The thread is free again only if the cancellation has reached the module's own copy of delay.
  await assert.rejects(withTimeout(100, () => pool.offload('sleep', [])))
  assert.equal(await pool.offload('twice', [1]), 2)
  await pool.close()
  await assert.rejects(redisChannel({ name: 'jobs', url: `redis://127.0.0.1:${port}` }), {
    code: 'ERR_REDIS_UNREACHABLE',
  })
  assert.equal(globalThis.require, undefined)
  console.log(await lines(Buffer.from('works\n')).next())
})
