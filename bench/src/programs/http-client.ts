// Loads an HTTP server for each `HttpLoad` that its parent sends, and replies with the sum of the
// numbers that came back. It speaks HTTP by hand, so that the server is the slower side.
import { connect } from 'node:net'
import { times, total } from '../case.js'

export interface HttpLoad {
  port: number
  connections: number
  /** On each connection, one after another. */
  requests: number
}

const REQUEST = 'GET / HTTP/1.1\r\nHost: bench\r\n\r\n'
/** Each body is a number and a line feed. */
const BODY = /\r\n\r\n(\d+)\n$/

function converse({ port, requests }: HttpLoad): Promise<number> {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1')
  let left = requests
  let sum = 0
  let reply = ''
  socket.write(REQUEST)
  socket.on('data', (text) => {
    reply += text
    const body = BODY.exec(reply)
    if (!body) return
    sum += Number(body[1])
    reply = ''
    if (--left > 0) socket.write(REQUEST)
    else socket.end()
  })
  return new Promise((resolve) => socket.on('close', () => resolve(sum)))
}

process.on('message', async (load: HttpLoad) => {
  process.send?.(total(await Promise.all(times(load.connections, () => converse(load)))))
})
process.on('disconnect', () => process.exit())
