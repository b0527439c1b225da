// TaskGroup.wrap under the callers that it is made for. An unhandled rejection fails the whole run.
import { EventEmitter, once } from 'node:events'
import { createServer, get } from 'node:http'
import { text } from 'node:stream/consumers'
import { currentTask, delay, go, Latch, TaskGroup } from '@x/scheduler'
import express5 from 'express'
import express4 from 'express4'
import Fastify from 'fastify'
import { expect, onTestFinished, test } from 'vitest'

const boom = new Error('boom')

function newGroup() {
  const heard = []
  const group = new TaskGroup({ onError: (error, task) => heard.push([error, task.name]) })
  return { group, heard }
}

/** Listens within a task, as a service does. `stop` cancels that task, and leaves the server open. */
async function listen(server) {
  const owner = go(() => {
    server.listen(0, '127.0.0.1')
    return delay(Infinity)
  })
  onTestFinished(async () => {
    server.close().closeAllConnections()
    await owner.stop()
  })
  await once(server, 'listening')
  const ask = async (path) => {
    const request = get({ host: '127.0.0.1', port: server.address().port, path, agent: false })
    const [response] = await once(request, 'response')
    return `${response.statusCode} ${await text(response)}`
  }
  return { ask, stop: () => owner.cancel('SIGTERM') }
}

test('node:http drops the promise: failures go to onError, cancellations and refusals nowhere', async () => {
  const { group, heard } = newGroup()
  const handler = group.wrap(
    async ({ url }, response) => {
      response.end(`${currentTask().name}`)
      if (url === '/fails') throw boom
      await delay(Infinity)
    },
    { name: ({ url }) => url },
  )
  const server = createServer(handler)
  const { ask } = await listen(server)
  expect([await ask('/fails'), await ask('/stuck')]).toEqual(['200 /fails', '200 /stuck'])
  await group.close({ grace: 0 })
  server.on('request', (_request, response) => response.end('refused'))
  expect(await ask('/late')).toBe('200 refused')
  expect(heard).toEqual([[boom, '/fails']])
})

test.each([
  ['4', express4],
  ['5', express5],
])('Express %s tells wrapped middleware from a wrapped error handler', async (_major, express) => {
  const { group, heard } = newGroup()
  const app = express()
  app.use(group.wrap((_request, _response, next) => delay(1).then(() => next())))
  app.get(
    '/fine',
    group.wrap((_request, response) => response.send('fine')),
  )
  app.get(
    '/next',
    group.wrap((_request, _response, next) => next(boom)),
  )
  app.use(group.wrap((error, _request, response, _next) => response.status(500).send(`${error}`)))
  const { ask } = await listen(createServer(app))
  expect([await ask('/fine'), await ask('/next')]).toEqual(['200 fine', '500 Error: boom'])
  await group.close()
  expect(heard).toEqual([])
})

test.each([
  ['4 leaves it to onError', express4, '200 early', [[boom, 'fails']]],
  ['5 takes it', express5, '200 early, then Error: boom', []],
])('a handler fails, and Express %s', async (_what, express, answer, reported) => {
  const { group, heard } = newGroup()
  const app = express()
  const fails = async (_request, response) => {
    response.write('early')
    setImmediate(() => response.end())
    throw boom
  }
  app.get('/', group.wrap(fails))
  app.use((error, _request, response, _next) => response.write(`, then ${error}`))
  const { ask } = await listen(createServer(app))
  expect([await ask('/'), heard]).toEqual([answer, reported])
})

test("Fastify gets values and errors, gives `this`, and answers after its server's task is cancelled", async () => {
  const { group, heard } = newGroup()
  const [begun, finish] = [new Latch(), new Latch()]
  const app = Fastify().decorate('greeting', 'hello')
  app.setErrorHandler((error, _request, reply) => reply.code(500).send(error.code ?? `${error}`))
  app.get(
    '/:what',
    group.wrap(async function ({ params }) {
      if (params.what === 'fails') throw boom
      begun.open()
      await finish.wait()
      return this.greeting
    }),
  )
  await app.ready()
  const { ask, stop } = await listen(app.server)
  expect(await ask('/fails')).toBe('500 Error: boom')
  const slow = ask('/slow')
  await begun.wait()
  stop()
  const closed = group.close({ grace: Infinity })
  expect(await ask('/late')).toBe('500 ERR_POOL_CLOSED')
  finish.open()
  expect([await slow, await closed, heard]).toEqual(['200 hello', undefined, []])
})

test('a listener is not cancelled with the task that emits, and captureRejections takes its failure', async () => {
  const { group, heard } = newGroup()
  const seen = []
  const listener = group.wrap(async function save(value) {
    await delay(1)
    seen.push([this, value])
    throw boom
  })
  const plain = new EventEmitter().on('saved', listener)
  const capturing = new EventEmitter({ captureRejections: true }).on('saved', listener)
  const captured = once(capturing, 'error')
  await go(() => {
    currentTask().cancel()
    plain.emit('saved', 1)
    capturing.emit('saved', 2)
  })
  await group.close({ grace: Infinity })
  expect(seen).toEqual([
    [plain, 1],
    [capturing, 2],
  ])
  expect([await captured, heard]).toEqual([[boom], [[boom, 'save']]])
})
