import { once } from 'node:events'
import net from 'node:net'
import tls from 'node:tls'
import { describe, expect, onTestFinished, test } from 'vitest'
import { failure, hasTool, range } from '#test-support'
import { freePort, startRedis } from '#test-support/redis'
import { launchCluster, launchSentinel, launchTlsSentinel, until } from '#test-support/redis-groups'
import { certificate } from '#test-support/tls'
import { open } from './redis.fixture.mjs'

async function own(launching, context = { onTestFinished }) {
  const group = await launching
  context.onTestFinished(group.remove)
  return group
}

/** A test that mostly waits for its servers, and so runs beside its neighbours. */
const sideBySide = (name, body) =>
  test.concurrent(name, { timeout: 180_000 }, (context) =>
    body({
      own: (launching) => own(launching, context),
      open: (server, options) => open(server, options, context),
    }),
  )

/** Sends and receives numbers until `finish`, which gives what was confirmed and what arrived. */
function traffic(producer, consumer) {
  let [sent, stopping] = [0, false]
  const received = []
  const send = async () => {
    for (; !stopping; sent++) await producer.send(sent)
    await producer.close()
  }
  const receive = async () => {
    for await (const batch of consumer.batches(100)) received.push(...batch)
  }
  const done = Promise.all([send(), receive()])
  return {
    async flows() {
      const goal = sent + 20
      await Promise.race([done, until(() => received.includes(goal))])
    },
    async finish() {
      stopping = true
      await done
      return { sent: range(sent), received }
    },
  }
}

async function expectNoLoss(flow) {
  const { sent, received } = await flow.finish()
  expect([...new Set(received)].sort((a, b) => a - b)).toEqual(sent)
}

describe.skipIf(!hasTool('redis-server'))('Redis on several servers', () => {
  sideBySide(
    'a slot moves during traffic, and every message arrives once and in order',
    async ({ own, open }) => {
      const { nodes, slot } = await own(launchCluster())
      const [from, to, other] = nodes
      const flow = traffic(await open(from), await open(other))
      const migrate = (key) => from.cli(`MIGRATE 127.0.0.1 ${to.port} x:{jobs}:${key} 0 5000`)
      await flow.flows()
      to.cli(`CLUSTER SETSLOT ${slot} IMPORTING ${from.id}`)
      from.cli(`CLUSTER SETSLOT ${slot} MIGRATING ${to.id}`)
      await flow.flows()
      migrate('stream')
      await until(() =>
        (from.cli('INFO errorstats') + to.cli('INFO errorstats')).includes('TRYAGAIN'),
      )
      for (const key of ['state', 'dead']) migrate(key)
      await flow.flows()
      for (const node of [to, from, other]) node.cli(`CLUSTER SETSLOT ${slot} NODE ${to.id}`)
      await flow.flows()
      const { sent, received } = await flow.finish()
      expect([received, from.cli('DBSIZE'), to.cli('DBSIZE')]).toEqual([sent, '0', '3'])
    },
  )

  sideBySide(
    'the primary that the URL names is killed, and its replica goes on with all that was confirmed',
    async ({ own, open }) => {
      const { nodes } = await own(launchCluster({ replica: true }))
      const options = { waitForReplicas: 1, visibilityTimeout: 500 }
      const [producer, consumer] = [await open(nodes[0], options), await open(nodes[0], options)]
      const flow = traffic(producer, consumer)
      await flow.flows()
      await nodes[0].stop()
      await until(() => nodes[3].cli('ROLE').startsWith('master'))
      // It comes back as the replica, which the sends wait for.
      await nodes[0].start()
      await flow.flows()
      await expectNoLoss(flow)
    },
  )

  sideBySide(
    'a channel whose node has died finds the next through the other nodes',
    async ({ own, open }) => {
      const { nodes } = await own(launchCluster({ replica: true }))
      const jobs = await open(nodes[0])
      await (await open(nodes[1], { waitForReplicas: 1 })).send('before')
      await nodes[0].stop()
      await jobs.send('after')
      expect(await jobs.receiveMany(9)).toEqual(['before', 'after'])
    },
  )

  sideBySide(
    'sentinels lead to the primary, and to its successor when it is killed',
    async ({ own, open }) => {
      const { primary, url } = await own(launchSentinel())
      const urls = [`redis://:watch@127.0.0.1:${await freePort()}`, url]
      const sentinel = { name: 'main', urls }
      const jobs = await open({}, { sentinel })
      await (await open({}, { sentinel, waitForReplicas: 1 })).send('before')
      await primary.stop()
      await jobs.send('after')
      expect(await jobs.receiveMany(9)).toEqual(['before', 'after'])
      await expect(open({}, { sentinel: { name: 'other', urls } })).rejects.toThrow(
        'No such master',
      )
      const stranger = { name: 'main', urls: [url.replace('watch', 'guess')] }
      await expect(open({}, { sentinel: stranger })).rejects.toThrow('WRONGPASS')
    },
  )

  sideBySide(
    'it leaves a primary that the sentinels have replaced, though that still takes writes',
    async ({ own, open }) => {
      const { primary, replica, ask, url } = await own(launchSentinel())
      for (const server of [primary, replica]) server.cli('ACL SETUSER app on >pw ~* &* +@all')
      const jobs = await open(
        { url: 'redis://app:pw@primary' },
        { sentinel: { name: 'main', urls: [url] } },
      )
      // It has subscribed, and then made sure of the primary with a connection of its own.
      await until(() => /auth:calls=3,/.test(primary.cli('INFO commandstats')))
      // So the sentinel cannot make it a replica, or end its connections.
      primary.cli('ACL SETUSER default -slaveof -replicaof -client|kill')
      await until(() => ask('FAILOVER main').endsWith('OK'))
      // Its connection to the former primary ends, though it has sent nothing that could fail.
      await until(() => !primary.cli('CLIENT LIST').includes('user=app'))
      await jobs.send('job')
      expect(replica.cli('XLEN x:{jobs}:stream')).toBe('1')
      expect(primary.cli('ROLE')).toMatch(/^master/)
    },
  )

  test('a send that too few replicas have is not confirmed', async () => {
    const jobs = await open(await startRedis(), { waitForReplicas: 1, reconnectTimeout: 0 })
    expect(await failure(jobs.send('job'))).toMatchObject({
      code: 'ERR_REDIS_UNREPLICATED',
      unsent: ['job'],
      maybeSent: 1,
    })
  })

  test.skipIf(!hasTool('openssl'))(
    'TLS holds for the sentinels and for their primary',
    async () => {
      const keys = certificate()
      const { primary, sentinel, url } = await own(launchTlsSentinel(keys))
      const through = { sentinel: { name: 'main', urls: [url] } }
      const trusting = { ...keys, ca: keys.cert, servername: 'localhost' }
      await (await open({}, { ...through, tls: trusting })).send('job')
      expect(primary.cli('XLEN x:{jobs}:stream')).toBe('1')
      await until(() => sentinel.cli('CLIENT LIST').includes(' sub=1 '))
      await expect(open({}, through)).rejects.toThrow(/self.signed certificate/)
    },
  )

  test.skipIf(!hasTool('openssl'))(
    'TLS takes a CA, a client certificate and a server name',
    async () => {
      const [{ path }, ours, theirs] = [await startRedis(), certificate(), certificate()]
      const names = []
      const server = tls.createServer({ ...theirs, ca: ours.cert, requestCert: true }, (near) => {
        names.push(near.servername)
        near
          .on('error', () => {})
          .pipe(net.connect(path).on('error', () => {}))
          .pipe(near)
      })
      await once(server.listen(0, '127.0.0.1'), 'listening')
      onTestFinished(() => void server.close())
      const at = (host) => ({ url: `rediss://${host}:${server.address().port}` })
      const trusting = { ...ours, ca: theirs.cert }
      await open(at('localhost'), { tls: trusting })
      await open(at('127.0.0.1'), { tls: { ...trusting, servername: 'localhost' } })
      expect(names).toEqual(['localhost', 'localhost'])
      await expect(open(at('localhost'))).rejects.toThrow(/self.signed certificate/)
      await expect(open(at('127.0.0.1'), { tls: trusting })).rejects.toThrow('does not match')
      await expect(open(at('localhost'), { tls: { ca: theirs.cert } })).rejects.toThrow(
        'Cannot use',
      )
    },
  )
})
