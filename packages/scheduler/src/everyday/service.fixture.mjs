// The program of docs/services.md, with handlers that a test can steer.
import { once } from 'node:events'
import { createServer } from 'node:http'
import {
  CancelledError,
  delay,
  isCancelled,
  Latch,
  processSignal,
  run,
  TaskGroup,
} from '@x/scheduler'

const draining = new Latch()

async function handle({ url }) {
  console.log(`begin ${url}`)
  try {
    if (url === '/fails') throw new Error('boom')
    await (url === '/held' ? draining.wait() : delay(Infinity))
    return 'done'
  } finally {
    console.log(`end ${url}`)
  }
}

async function answer(request, response) {
  try {
    response.end(await handle(request))
  } catch (error) {
    response.writeHead(isCancelled() ? 503 : 500).end()
    throw error
  }
}

async function main() {
  const requests = new TaskGroup({
    name: 'requests',
    onError: (error, task) => console.log(`${task.name} failed: ${error.message}`),
  })
  const server = createServer((request, response) => {
    if (requests.closed) return void response.writeHead(503, { connection: 'close' }).end()
    const client = new AbortController()
    response.on('close', () => response.writableFinished || client.abort('the client left'))
    requests.go(() => answer(request, response), { name: request.url, signal: client.signal })
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  console.log(`${server.address().port}`)
  try {
    await delay(Infinity)
  } finally {
    server.close()
    draining.open()
    await requests.close({ grace: 100 })
    server.closeAllConnections()
  }
}

await run(main, { signal: processSignal('SIGINT', 'SIGTERM') }).catch((error) => {
  if (!(error instanceof CancelledError)) throw error
  console.log('stopped')
})
