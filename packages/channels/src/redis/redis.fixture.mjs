import { once } from 'node:events'
import net from 'node:net'
import { redisChannel, valueCodec } from '@x/channels/redis'
import { onTestFinished } from 'vitest'

/** A test that runs beside others gives its `context`. */
export async function open({ url }, options = {}, context = { onTestFinished }) {
  const channel = await redisChannel({ url, name: 'jobs', codec: valueCodec(), ...options })
  context.onTestFinished(() => channel.disconnect())
  return channel
}

/**
 * Stands between a channel and its server. Set `up` or `down` to a function that gets each chunk,
 * the function that passes it on, and the one that cuts the channel's connection.
 */
export async function proxy({ path }) {
  const sockets = []
  const server = net.createServer((near) => {
    const far = net.connect(path)
    sockets.push(near, far)
    const forward = (from, to, side) => {
      const pass = (chunk) => to.write(chunk)
      from.on('error', () => {})
      from.on('data', async (chunk) => {
        from.pause()
        await (link[side] ?? pass)(chunk, pass, () => near.destroy())
        from.resume()
      })
    }
    forward(near, far, 'up')
    forward(far, near, 'down')
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  const link = { url: `redis://127.0.0.1:${server.address().port}` }
  return link
}

/** Lets the next script run, and cuts the connection in place of its answer. */
export function loseNextAnswer(link) {
  link.down = (chunk, pass, cut) => {
    if (/PONG|'ping'/.test(chunk)) return pass(chunk)
    link.down = undefined
    cut()
  }
}

/** The messages of the process warnings that come during this test. */
export function warnings() {
  const seen = []
  const note = ({ message }) => seen.push(message)
  process.on('warning', note)
  onTestFinished(() => process.off('warning', note))
  return seen
}

/** Makes a delivery look as if its consumer had not renewed it for a minute. */
export function makeOverdue(redis, key = 'stream') {
  const stream = `x:{jobs}:${key} receivers`
  const [entry, holder] = redis.cli(`XPENDING ${stream} - + 1`).split('\n')
  redis.cli(`XCLAIM ${stream} ${holder} 0 ${entry} IDLE 60000 JUSTID`)
}

/** Makes every delayed message due, all at the same time. */
export function makeAllDue(redis) {
  const schedule = 'x:{jobs}:schedule'
  redis.cli(`ZUNIONSTORE ${schedule} 1 ${schedule} WEIGHTS 0\nZADD ${schedule} +inf end`)
}
