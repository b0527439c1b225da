import { fork } from 'node:child_process'
import { once } from 'node:events'
import { get } from 'node:http'
import { json } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { map } from '@x/scheduler'
import pg from 'pg'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { range } from '#test-support'
import { hasPostgres, launchPostgres } from '#test-support/postgres-process'
import { skipOnWindows } from '#test-support/systems'

const DRIVERS = ['pg', 'lease', 'cursor']
/** Advisory locks that the test holds. It never gives up the first. */
const [NEVER, LATER] = [1, 2]
const eventually = (read) => expect.poll(read, { timeout: 20_000, interval: 10 })

let server
let admin
const rows = async (text) => (await admin.query(text)).rows
const orders = async () => (await rows('select id from orders order by id')).map(({ id }) => id)
const connections = () =>
  rows(`select application_name as driver, pid, state, wait_event from pg_stat_activity
    where backend_type = 'client backend' and pid <> pg_backend_pid()`)

async function startService() {
  await admin.query('truncate orders')
  const child = fork(`${import.meta.dirname}/postgres-service.fixture.mjs`, {
    env: { ...process.env, DATABASE_URL: server.url },
    execArgv: [],
    silent: true,
  })
  const closed = once(child, 'exit')
  onTestFinished(async () => {
    child.kill('SIGKILL')
    await closed
    await eventually(connections).toEqual([])
  })
  let stderr = ''
  child.stderr.on('data', (chunk) => (stderr += chunk))
  const events = new Set()
  child.on('message', (event) => events.add(event)).setMaxListeners(0)
  const next = () =>
    Promise.race([once(child, 'message'), closed.then(() => expect.fail(`It ended: ${stderr}`))])
  const [address] = await next()
  return {
    child,
    closed,
    stderr: () => stderr,
    async told(event) {
      while (!events.has(event)) await next()
    },
    async ask(path, signal) {
      const [response] = await once(get(address + path, { agent: false, signal }), 'response')
      return { status: response.statusCode, ...(await json(response)) }
    },
  }
}

const answerTo = (id) => ({ status: 200, id, account: `account ${id % 5}` })

/** Nothing is borrowed or running, and the server has just the connections that the pools know of. */
async function expectNoLeak(service) {
  const compare = async () => {
    const { busy, tasks, ...idle } = await service.ask('/usage')
    const open = await connections()
    const count = (name) => open.filter(({ driver }) => driver === name).length
    return {
      busy,
      tasks,
      working: open.filter(({ state }) => state !== 'idle'),
      unknown: [count('pg') - idle.pg, count('lease') - idle.lease],
    }
  }
  await eventually(compare).toEqual({ busy: 0, tasks: ['main'], working: [], unknown: [0, 0] })
}

describe.skipIf(!hasPostgres())('a service on Fastify, pg and postgres.js', () => {
  beforeAll(async () => {
    server = await launchPostgres()
    admin = new pg.Client(server.url)
    await admin.connect()
    await admin.query(`create table orders (id int primary key); select pg_advisory_lock(${NEVER})`)
  })
  afterAll(async () => {
    await admin?.end()
    await server?.remove()
  })

  test('cursors work on connections that were opened in a request which timed out', async () => {
    const service = await startService()
    expect(await service.ask('/open')).toEqual({ status: 504 })
    const opened = (await connections()).map(({ pid }) => pid)
    expect(opened).toHaveLength(3)
    const answers = await map(range(30), (id) => service.ask(`/cursor/${id}`))
    expect(answers).toMatchObject(range(30).map(answerTo))
    expect(answers.filter(({ pid }) => !opened.includes(pid))).toEqual([])
    expect(service.stderr()).toBe('')
  })

  test('under load, timeouts and clients that leave leak nothing and mix up no answers', async () => {
    const service = await startService()
    await service.ask('/open')
    const committed = []
    // The delays only spread the cancellations over the steps of a request. Any step is right.
    const FATES = [
      async function succeeds(path, id) {
        expect(await service.ask(path)).toMatchObject(answerTo(id))
        if (!path.startsWith('/cursor')) committed.push(id)
      },
      async function timesOut(path, id) {
        expect(await service.ask(`${path}?lock=${NEVER}&limit=${id % 71}`)).toEqual({ status: 504 })
      },
      async function leaves(path, id) {
        const client = new AbortController()
        const asked = service.ask(`${path}?lock=${NEVER}`, client.signal).catch(({ name }) => name)
        await service.told(`begin ${id}`)
        await sleep(id % 71)
        client.abort()
        expect(await asked).toBe('AbortError')
        await service.told(`end ${id}`)
      },
    ]
    const send = (id) => FATES[id % 3](`/${DRIVERS[Math.floor(id / 3) % 3]}/${id}`, id)
    await map(range(360), send, { concurrency: 24 })

    await expectNoLeak(service)
    expect(await orders()).toEqual(committed.sort((a, b) => a - b))
    expect(service.stderr()).toBe('')
  })

  test('after SIGTERM, a request that ends within the grace is answered, and the rest roll back', async () => {
    skipOnWindows('there is no SIGTERM')
    const service = await startService()
    await admin.query(`select pg_advisory_lock(${LATER})`)
    const inTime = [`/pg/1?lock=${LATER}`, `/lease/2?lock=${LATER}`].map((path) =>
      service.ask(path),
    )
    const stuck = DRIVERS.map((driver, i) => service.ask(`/${driver}/${3 + i}?lock=${NEVER}`))
    const blocked = async () => (await connections()).filter((one) => one.wait_event === 'advisory')
    await eventually(blocked).toHaveLength(4)
    await service.told('begin 5')

    service.child.kill('SIGTERM')
    await service.told('draining')
    expect(await service.ask('/pg/6')).toEqual({ status: 503 })
    await admin.query(`select pg_advisory_unlock(${LATER})`)
    expect(await Promise.all(inTime)).toEqual([answerTo(1), answerTo(2)])

    service.child.send('the grace is over')
    expect(await Promise.all(stuck)).toEqual(Array(3).fill({ status: 503 }))
    await service.told('stopped')
    await eventually(connections).toEqual([])
    expect(await orders()).toEqual([1, 2])
    service.child.disconnect()
    expect([await service.closed, service.stderr()]).toEqual([[0, null], ''])
  })
})
