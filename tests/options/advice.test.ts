import { once } from 'node:events'
import { createServer } from 'node:net'
import { copy } from '@x/buffer'
import { channel } from '@x/channels'
import { diskChannel } from '@x/channels/disk'
import { redisChannel } from '@x/channels/redis'
import { connect, gzip, listen, MemoryConduit, openFile } from '@x/conduit'
import { RingQueue } from '@x/containers'
import { lines, rows } from '@x/reader'
import { go, map, pool, retry, TaskPool, threadPool } from '@x/scheduler'
import { expect, onTestFinished, test } from 'vitest'
import { bytes, failure, hasTool, script, tempDir, text } from '#test-support'
import { startRedis } from '#test-support/redis'
import { PSK_CLIENT, PSK_SERVER } from '#test-support/tls'
import { watchWarnings } from '#test-support/warnings'

const nothing = () => {}
const closed = async (opening) => (await opening)[Symbol.asyncDispose]()
const messages = (warnings) => warnings.map(({ message }) => message)

test.each([
  ['Use "workers".', () => new TaskPool({ concurrency: 1 })],
  ['Use "attempts", which counts', () => retry(nothing, { retries: 0 })],
  ['Use "delay".', () => retry(nothing, { minTimeout: 1 })],
  ['There is none like it: the first failure', () => map([], nothing, { stopOnError: false })],
  ['Use "maxIdle".', () => pool({ size: 1, open: nothing, idleTimeoutMillis: 1 })],
  ['Use "size".', () => threadPool('node:path', { maxThreads: 1 })],
  ['Use "maxCapacity".', () => new RingQueue(1, { capacity: 2 })],
  ['Use "mode",', () => closed(openFile(import.meta.filename, { flags: 'r' }))],
  ['CRLF is always one line end', () => lines(bytes(''), { crlfDelay: Infinity })],
  ['Use "skipEmpty".', () => rows(bytes(''), { skip_empty_lines: true })],
  ['Use "maxDeliveries".', () => closed(diskChannel({ dir: tempDir(), attempts: 3 }))],
])('the name of another library gets the advice: %s', async (advice, call) => {
  const warnings = watchWarnings()
  await call()
  expect(messages(warnings)).toEqual([expect.stringContaining(advice)])
})

test.each([
  ['worker', 'workers'],
  ['wrokers', 'workers'],
  ['warkers', 'workers'],
  ['queue_limit', 'queueLimit'],
  ['QueueLimit', 'queueLimit'],
  ['quelimit', 'queueLimit'],
  ['concurency', 'workers'],
  ['singal', undefined],
  ['walkers', undefined],
  ['queueing', undefined],
  ['min', undefined],
  ['toString', undefined],
  ['__proto__', undefined],
])('%s is taken for a misspelling of %s', (key, meant) => {
  const warnings = watchWarnings()
  new TaskPool({ [key]: 1 })
  const advice = meant
    ? `Use "${meant}".`
    : 'There is none like it. It takes workers, queueLimit, pools, onError, onQueueFull, name.'
  expect(messages(warnings)).toEqual([`TaskPool has no option "${key}". ${advice}`])
})

test('a wait that has no timeout names withTimeout, once for each function', async () => {
  const warnings = watchWarnings()
  const values = channel(0)
  for (let n = 0; n < 3; n++) {
    const received = values.receive({ timeout: 30_000 })
    await values.send(n)
    expect(await received).toBe(n)
  }
  await Promise.all([values.send(1, { timeoutMs: 30_000 }), values.receive()])
  expect(messages(warnings)).toEqual([
    expect.stringMatching(/^Channel.receive has no option "timeout".* withTimeout\(/),
    expect.stringMatching(/^Channel.send has no option "timeoutMs".* withTimeout\(/),
  ])
})

test('a call that need not wait does not look through its options', async () => {
  const options = new Proxy({}, { ownKeys: () => expect.unreachable() })
  const values = channel(1)
  await values.send(1, options)
  expect(await values.receive(options)).toBe(1)
})

test('a key without a value, and the index that an array method passes, give no warning', async () => {
  const warnings = watchWarnings()
  new TaskPool({ unset: undefined })
  await Promise.all([nothing, nothing].map(go))
  expect(warnings).toEqual([])
})

test('a bare value in place of the options warns, and the call goes on', async () => {
  const warnings = watchWarnings()
  gzip(9)
  expect(await go(() => 1, AbortSignal.abort())).toBe(1)
  expect(messages(warnings)).toEqual([
    'gzip takes an object of options, such as { level }, got 9.',
    expect.stringContaining('go takes an object of options, such as { signal }'),
  ])
})

test('an unknown key still reaches a source of the caller, beside the signal', async () => {
  watchWarnings()
  const { signal } = new AbortController()
  let seen
  const source = {
    async read(_into, options) {
      seen = options
      return -1
    },
  }
  await copy(source, new MemoryConduit(), { mine: 7, signal })
  expect([seen.mine, seen.signal]).toEqual([7, signal])
})

test('ever new keys give a bounded number of warnings', async () => {
  const program = `
    import { TaskPool } from '@x/scheduler'
    let count = 0
    process.emitWarning = () => count++
    for (let n = 0; n < 5000; n++) new TaskPool({ ['key' + n]: 1 })
    console.log(count)`
  expect((await script(import.meta.dirname, program)).stdout).toBe('1000\n')
})

test('tls beside host and port is obeyed, on both sides', async () => {
  const warnings = watchWarnings()
  await using listener = await listen({ port: 0, tls: PSK_SERVER })
  await using client = await connect({ ...listener.address, tls: PSK_CLIENT }, { tls: false })
  await using connection = await listener.accept()
  await client.writeAll('secret')
  expect(text(await connection.peek(6))).toBe('secret')
  expect([client.socket.encrypted, connection.socket.encrypted]).toEqual([true, true])
  expect(warnings).toEqual([])
})

test('with tls: true in the address, a plain server gets a handshake and no text', async () => {
  let first
  const server = createServer((socket) =>
    socket.once('data', (data) => {
      first = data[0]
      socket.destroy()
    }),
  )
  onTestFinished(() => server.close())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const warnings = watchWarnings()
  await failure(connect({ ...server.address(), tls: true }))
  expect(first).toBe(0x16)
  expect(warnings).toEqual([])
})

test("among Node's own TLS options, only a likely mistake warns", async () => {
  const warnings = watchWarnings()
  await using listener = await listen({ port: 0 }, { tls: { ...PSK_SERVER, requestCerts: true } })
  const tls = { ...PSK_CLIENT, rejectUnauthorised: false, autoSelectFamily: false }
  await using _ = await connect(listener.address, { tls })
  expect(messages(warnings)).toEqual([
    'The tls of listen has no option "requestCerts". Use "requestCert".',
    'The tls of connect has no option "rejectUnauthorised". Use "rejectUnauthorized".',
  ])
})

test('a certificate without tls says that the connection is plain', async () => {
  const warnings = watchWarnings()
  await closed(listen({ port: 0, cert: 'x' }))
  expect(messages(warnings)).toEqual([expect.stringContaining('is not encrypted')])
})

test.skipIf(!hasTool('redis-server'))("another Redis client's options warn", async () => {
  const { url } = await startRedis()
  const warnings = watchWarnings()
  await closed(redisChannel({ url, name: 'a', db: 3, waitForReplica: 1, socket: { tls: true } }))
  const signal = AbortSignal.abort()
  await failure(redisChannel({ name: 'a', sentinel: { url }, tls: { serverName: 'a' }, signal }))
  expect(messages(warnings)).toEqual([
    expect.stringMatching(/"db". Put it in "url"/),
    expect.stringMatching(/"waitForReplica". Use "waitForReplicas"/),
    expect.stringMatching(/"socket".* not encrypted/),
    'The sentinel of redisChannel has no option "url". Use "urls".',
    'The tls of redisChannel has no option "serverName". Use "servername".',
  ])
})
