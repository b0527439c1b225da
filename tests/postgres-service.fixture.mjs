// A service on Fastify that reaches PostgreSQL in three ways. It tells its parent process what it does.
// A request's `lock` is an advisory lock that its query waits for, so the test decides when it ends.
import {
  abortable,
  CancelledError,
  delay,
  KeyedSemaphore,
  PoolClosedError,
  pool,
  processSignal,
  run,
  singleFlight,
  TaskGroup,
  TimeoutError,
  taskTree,
  withTimeout,
} from '@x/scheduler'
import Fastify from 'fastify'
import pg from 'pg'
import postgres from 'postgres'

const url = (name) => `${process.env.DATABASE_URL}?application_name=${name}`
const tell = (event) => process.send(event)

const pgPool = new pg.Pool({ connectionString: url('pg'), max: 4, idleTimeoutMillis: 0 })
const ownPool = pool({
  size: 4,
  maxIdle: Infinity,
  async open() {
    const client = new pg.Client(url('lease'))
    await client.connect()
    return client
  },
  close: (client) => client.end(),
})
const sql = postgres(url('cursor'), { max: 3 })
const perAccount = new KeyedSemaphore(3)
const requests = new TaskGroup({ name: 'requests' })

const accountOf = singleFlight(async (key) => {
  const [{ name }] = await abortable(sql`select 'account ' || ${key}::int as name`)
  return name
})

async function order(client, id, lock) {
  const query = (text, values) => abortable(() => client.query(text, values))
  await query('begin')
  const { rows } = await query('insert into orders values ($1) returning id', [id])
  if (lock) await query('select pg_advisory_xact_lock_shared($1)', [lock])
  await client.query('commit')
  return { id: rows[0].id }
}

const DRIVERS = {
  async pg(id, lock) {
    const client = await abortable(() => pgPool.connect(), { onDiscard: (late) => late.release() })
    try {
      const answer = await order(client, id, lock)
      client.release()
      return answer
    } catch (error) {
      client.release(true)
      throw error
    }
  },

  lease: (id, lock) => ownPool.withLease((client) => order(client, id, lock)),

  async cursor(id, lock) {
    const query = sql`select ${id}::int as id, pg_backend_pid() as pid from generate_series(1, 6)`
    // The driver cannot safely interrupt one query of a shared connection, so this waits between rows.
    if (lock) for await (const _ of query.cursor(2)) await delay(Infinity)
    const seen = []
    // This callback is called by the connection's socket, and not by the request.
    await query.cursor(2, async (rows) => {
      await delay(0)
      seen.push(...rows)
    })
    return { id: seen[5].id, pid: seen[5].pid }
  },
}

function clientLeft(_request, { raw }) {
  const left = new AbortController()
  raw.on('close', () => raw.writableFinished || left.abort('the client left'))
  return left.signal
}

async function answer({ params, query }) {
  const id = Number(params.id)
  tell(`begin ${id}`)
  try {
    return await withTimeout(Number(query.limit ?? 50_000), async () => {
      const account = await accountOf(id % 5)
      const use = () => DRIVERS[params.driver](id, query.lock)
      return { account, ...(await perAccount.withLock(account, use)) }
    })
  } finally {
    tell(`end ${id}`)
  }
}

/** Opens every connection of postgres.js, and then runs out of time. */
function openAndTimeOut() {
  return withTimeout(1, async () => {
    await Promise.all([1, 2, 3].map(() => sql`select 1`))
    await delay(Infinity)
  })
}

function usage() {
  const { idle, leased, opening, closing, waiting } = ownPool.stats()
  const busyInPg = pgPool.totalCount - pgPool.idleCount + pgPool.waitingCount
  const busy = busyInPg + leased + opening + closing + waiting
  return { busy, pg: pgPool.idleCount, lease: idle, tasks: taskTree().map(({ name }) => name) }
}

function statusOf(error) {
  if (error instanceof TimeoutError) return 504
  if (error instanceof CancelledError || error instanceof PoolClosedError) return 503
  console.error(error)
  return 500
}

async function serve() {
  const app = Fastify()
  app.setErrorHandler((error, _request, reply) => reply.code(statusOf(error)).send({}))
  app.get('/usage', usage)
  app.get('/open', requests.wrap(openAndTimeOut))
  app.get('/:driver/:id', requests.wrap(answer, { name: ({ url }) => url, signal: clientLeft }))
  tell(await app.listen({ host: '127.0.0.1', port: 0 }))
  try {
    await delay(Infinity)
  } finally {
    const drained = requests.close({ grace: 50_000 })
    tell('draining')
    await drained
    await app.close()
    await Promise.all([pgPool.end(), ownPool.close(), sql.end()])
  }
}

// The test ends the grace itself, so that it depends on no clock. Listening keeps the process alive,
// which would otherwise hide a leaked connection by ending.
process.on('message', () => requests.close({ grace: 0 }))
await run(serve, { signal: processSignal('SIGTERM') }).catch((error) => {
  if (!(error instanceof CancelledError)) throw error
})
tell('stopped')
