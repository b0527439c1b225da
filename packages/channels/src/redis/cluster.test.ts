// A cluster that is played by fronts of one server, so that it can be in any state at once.
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { failure, hasTool, range } from '#test-support'
import { startRedis } from '#test-support/redis'
import { skipUnlessLinux } from '#test-support/systems'
import { front, soon } from './front.fixture.mjs'
import { open } from './redis.fixture.mjs'

const SLOT = 7
const IMPATIENT = { reconnectTimeout: 0 }

const redirect = (kind, { host, port }) => `${kind} ${SLOT} ${host}:${port}`

/** Three nodes, of which `cluster.owner` has the channel's slot. The others redirect to it. */
async function playCluster() {
  const redis = await startRedis()
  const nodes = await Promise.all(range(3).map(() => front(redis)))
  const cluster = { redis, nodes, owner: nodes[0] }
  const shard = (slot, { host, port }) => [slot, slot, [host, port, `node${port}`]]
  for (const node of nodes) {
    node.replies = {
      'CLUSTER KEYSLOT': () => SLOT,
      'CLUSTER SLOTS': () => [
        ...nodes.map((member, slot) => shard(slot, member)),
        ...(cluster.owner ? [shard(SLOT, cluster.owner)] : []),
      ],
      EVALSHA() {
        if (!cluster.owner) return { err: 'CLUSTERDOWN The cluster is down' }
        return cluster.owner === node ? undefined : { err: redirect('MOVED', cluster.owner) }
      },
    }
  }
  const counts = (command) => nodes.map((node) => node.seen(command).length)
  const forget = () => nodes.map((node) => node.forget())
  return Object.assign(cluster, { counts, forget })
}

/** Makes the connection to this node fail under a call. */
async function breakAt(node, jobs) {
  void node.plan('cut')
  await failure(jobs.count())
}

describe.skipIf(!hasTool('redis-server'))('a channel in a cluster', () => {
  test('says so while its slot has no primary, and goes on once it has one', async () => {
    const cluster = await playCluster()
    const jobs = await open(cluster.nodes[0], IMPATIENT)
    cluster.owner = undefined
    await expect(jobs.count()).rejects.toThrow('The cluster is down')
    expect(await failure(jobs.send('job'))).toMatchObject({
      code: 'ERR_REDIS_UNREACHABLE',
      message: expect.stringContaining('CLUSTERDOWN Hash slot not served'),
      maybeSent: 0,
    })
    cluster.owner = cluster.nodes[2]
    cluster.forget()
    await jobs.send('job')
    expect(cluster.counts()).toEqual([0, 0, 1])
  })

  test('says why no node gives it the map', async () => {
    const { nodes } = await playCluster()
    const jobs = await open(nodes[0], IMPATIENT)
    await breakAt(nodes[0], jobs)
    for (const node of nodes) node.replies['CLUSTER SLOTS'] = () => ({ err: 'LOADING the map' })
    await expect(jobs.count()).rejects.toThrow('LOADING the map')
  })

  test('asks the node that has failed last, and passes over another that is dead', async () => {
    const random = vi.spyOn(Math, 'random').mockReturnValue(0)
    onTestFinished(() => random.mockRestore())
    const cluster = await playCluster()
    const [failed, dead, successor] = cluster.nodes
    const jobs = await open(failed, IMPATIENT)
    await dead.die()
    await breakAt(failed, jobs)
    cluster.owner = successor
    const before = failed.accepted
    expect([await jobs.count(), failed.accepted, dead.accepted]).toEqual([0, before, 1])
  })

  test('follows MOVED for good, also over a broken connection and a failover', async () => {
    const cluster = await playCluster()
    const [seed, owner, successor] = cluster.nodes
    cluster.owner = owner
    const jobs = await open(seed, IMPATIENT)
    await soon(() => seed.connections === 0)
    cluster.forget()
    await breakAt(owner, jobs)
    await jobs.count()
    expect(cluster.counts()).toEqual([0, 2, 0])
    await breakAt(owner, jobs)
    cluster.owner = successor
    await jobs.count()
    expect(cluster.counts()).toEqual([0, 3, 1])
  })

  test('follows ASK for one command, and keeps its primary if that command fails', async () => {
    const { nodes, counts, forget } = await playCluster()
    const [owner, next] = nodes
    const jobs = await open(owner, IMPATIENT)
    next.replies = { ...next.replies, ASKING: () => 'OK', EVALSHA: () => 42 }
    void owner.plan('refuse', redirect('ASK', next))
    expect([await jobs.count(), counts('ASKING')]).toEqual([42, [0, 1, 0]])
    void owner.plan('refuse', redirect('ASK', next))
    await breakAt(next, jobs)
    forget()
    expect([await jobs.count(), counts(), counts('CLUSTER')]).toEqual([0, [1, 0, 0], [0, 0, 0]])
  })

  test('gives up on nodes that redirect in a circle', async () => {
    const { nodes, counts, forget } = await playCluster()
    const jobs = await open(nodes[0], IMPATIENT)
    nodes[0].replies.EVALSHA = () => ({ err: redirect('MOVED', nodes[1]) })
    forget()
    expect(await failure(jobs.count())).toMatchObject({ code: 'ERR_REDIS_UNREACHABLE' })
    expect(counts()).toEqual([3, 3, 0])
  })

  test.each(['', '?'])(
    'reaches a node that announces the host "%s" by the one it knows',
    async (host) => {
      const { nodes } = await playCluster()
      const jobs = await open(nodes[0])
      nodes[1].replies.EVALSHA = () => 42
      void nodes[0].plan('refuse', redirect('MOVED', { host, port: nodes[1].port }))
      expect(await jobs.count()).toBe(42)
    },
  )

  test('reaches a node by the host that it announces', async () => {
    skipUnlessLinux('it needs a second loopback address')
    const { redis, nodes } = await playCluster()
    const elsewhere = await front(redis, { host: '127.0.0.2', port: nodes[0].port })
    const jobs = await open(nodes[0])
    elsewhere.replies.EVALSHA = () => 42
    void nodes[0].plan('refuse', redirect('MOVED', elsewhere))
    expect(await jobs.count()).toBe(42)
  })

  test('goes back through a tunnel to a node that calls itself otherwise', async () => {
    const { redis, nodes, counts } = await playCluster()
    const tunnel = Object.assign(await front(redis), { replies: nodes[0].replies })
    const jobs = await open(tunnel, IMPATIENT)
    await breakAt(tunnel, jobs)
    expect([await jobs.count(), counts()]).toEqual([0, [0, 0, 0]])
  })

  test('learns the nodes from a first one that is still loading', async () => {
    const cluster = await playCluster()
    const [seed, , successor] = cluster.nodes
    void seed.next('CLUSTER KEYSLOT').then(({ refuse }) => refuse('LOADING the dataset'))
    const jobs = await open(seed, { reconnectTimeout: 20_000 })
    await seed.die()
    cluster.owner = successor
    expect([await jobs.count(), successor.seen().length]).toEqual([0, 1])
  })

  test('needs the right to ask for the map only once it is redirected', async () => {
    const cluster = await playCluster()
    for (const { replies } of cluster.nodes)
      replies['CLUSTER KEYSLOT'] = () => ({ err: 'NOPERM cluster|keyslot' })
    const jobs = await open(cluster.nodes[0])
    cluster.owner = cluster.nodes[1]
    expect(await failure(jobs.count())).toMatchObject({
      code: 'ERR_REDIS_REFUSED',
      message: expect.stringContaining('cluster|keyslot'),
    })
  })
})
