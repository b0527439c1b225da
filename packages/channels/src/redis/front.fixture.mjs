// Stands before a real server, and lets a test decide the fate of each command. Several fronts of
// one server can play the nodes of a cluster, or sentinels and their primaries.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { once } from 'node:events'
import net from 'node:net'
import { onTestFinished, vi } from 'vitest'
import { startRedis } from '#test-support/redis'
import { open } from './redis.fixture.mjs'

/** Waits for a condition that is cheap to test. */
export const soon = (condition) => vi.waitUntil(condition, { timeout: 45_000, interval: 2 })

/** The first command in `data`, if it is all there. */
function firstCommand(data) {
  let at = 0
  const number = () => {
    const end = data.indexOf('\r\n', at)
    if (end < 0) return NaN
    const value = Number(data.toString('latin1', at + 1, end))
    at = end + 2
    return value
  }
  const words = []
  for (const count = number(); words.length !== count; ) {
    const length = number()
    if (!(at + length + 2 <= data.length)) return undefined
    words.push(data.toString('latin1', at, at + length))
    at += length + 2
  }
  return { words, bytes: data.subarray(0, at) }
}

/** A command that makes the server give this reply. So it keeps its place among the real ones. */
function commandFor(reply) {
  const words = ['EVAL', 'return cjson.decode(ARGV[1])[1]', '0', JSON.stringify([reply])]
  return `*4\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join('')}`
}

/** What can be done with a command that has arrived. Each calls `done`, which lets the next go. */
function fatesOf({ bytes }, wire, done) {
  const pass = (data = bytes) => {
    wire.far.write(data)
    done()
  }
  const cut = () => wire.near.destroy()
  const holdAnswer = () =>
    new Promise((resolve) => {
      wire.onAnswer = resolve
      pass()
    })
  return {
    pass: () => pass(),
    cut,
    reset: () => wire.near.resetAndDestroy(),
    refuse: (err) => pass(commandFor({ err })),
    answer: (reply) => pass(commandFor(reply)),
    /** Runs it, and gives the function that passes its answer on. */
    holdAnswer,
    loseAnswer: () => holdAnswer().then(cut),
  }
}

/**
 * A command passes, unless `next` waits for it or `replies` has a function under its first words.
 * A reply of the form `{ err }` is an error.
 */
export async function front({ path }, { host = '127.0.0.1', port = 0 } = {}) {
  const [commands, awaited, wires] = [[], [], new Set()]
  const startsWith = (words, start) => start.split(' ').every((word, i) => words[i] === word)

  function decide({ words }) {
    const index = awaited.findIndex(({ start }) => startsWith(words, start))
    if (index >= 0) return awaited.splice(index, 1)[0].resolve
    const [, replyTo] = Object.entries(node.replies).find(([key]) => startsWith(words, key)) ?? []
    const reply = replyTo?.()
    return (fates) => (reply === undefined ? fates.pass() : fates.answer(reply))
  }

  const server = net.createServer({ noDelay: true }, (near) => {
    const wire = { near, far: net.connect(path), onAnswer: undefined }
    let [data, queue] = [Buffer.alloc(0), Promise.resolve()]
    wires.add(wire)
    node.accepted++
    for (const socket of [near, wire.far]) socket.on('error', () => {})
    near.on('close', () => wires.delete(wire) && wire.far.destroy())
    near.on('data', (chunk) => {
      data = Buffer.concat([data, chunk])
      for (let command = firstCommand(data); command; command = firstCommand(data)) {
        const [current, handle] = [command, decide(command)]
        data = data.subarray(command.bytes.length)
        commands.push(command.words)
        queue = queue.then(() => new Promise((done) => handle(fatesOf(current, wire, done))))
      }
    })
    wire.far.on('data', (chunk) => {
      const { onAnswer } = wire
      if (!onAnswer || /^-NOSCRIPT|^\+PONG/.test(chunk)) return near.write(chunk)
      wire.onAnswer = undefined
      wire.far.pause()
      onAnswer(() => {
        near.write(chunk)
        wire.far.resume()
      })
    })
  })
  await once(server.listen(port, host), 'listening')

  const clients = []
  const noteClient = ({ socket }) => clients.push(socket)
  subscribe('net.client.socket', noteClient)

  const node = {
    host,
    port: server.address().port,
    url: `redis://${host}:${server.address().port}`,
    replies: {},
    /** How many connections it has had, and has now. */
    accepted: 0,
    get connections() {
      return wires.size
    },
    /** The channel's own ends of those connections. */
    get clients() {
      return clients.filter((socket) => !socket.destroyed && socket.remotePort === node.port)
    },
    /** The commands that have arrived with these first words. By default, the scripts. */
    seen: (start = 'EVALSHA') => commands.filter((words) => startsWith(words, start)),
    /** Stops the next such command, and gives its fates once it has arrived. */
    next: (start = 'EVALSHA') => new Promise((resolve) => awaited.push({ start, resolve })),
    /** Gives the next script this fate. */
    plan: (fate, ...args) => node.next().then((fates) => fates[fate](...args)),
    forget: () => void commands.splice(0),
    /** Ends its connections, and waits until the other side knows. */
    async hangUp() {
      const ends = node.clients
      for (const { near } of wires) near.destroy()
      await soon(() => ends.every(({ closed }) => closed))
    },
    /** Its connections find that they have been silent for too long. */
    timeOut() {
      for (const socket of node.clients) socket.emit('timeout')
    },
    /** Hangs up on all connections from now on. */
    die() {
      server.prependListener('connection', (near) => near.destroy())
      return node.hangUp()
    },
  }
  onTestFinished(() => {
    unsubscribe('net.client.socket', noteClient)
    server.close()
    for (const { near } of wires) near.destroy()
  })
  return node
}

/** A channel behind a front, and another of the same name that goes straight to the server. */
export async function behindFront(options) {
  const redis = await startRedis()
  const node = await front(redis)
  const [jobs, other] = [await open(node, options), await open(redis, options)]
  node.forget()
  return { redis, node, jobs, other }
}
