// Loads an echo server for each `Load` that its parent sends, and replies with the number of lines
// that came back unchanged.
import { connect } from 'node:net'
import { times, total } from '../case.js'

export interface Load {
  port: number
  connections: number
  /** The lines of one burst. The next burst goes out when all of them have come back. */
  inFlight: number
  bursts: number
}

function converse({ port, inFlight, bursts }: Load, id: number): Promise<number> {
  const burst = times(inFlight, (i) => `hello ${id} ${i}\n`).join('')
  const socket = connect({ port, host: '127.0.0.1', noDelay: true }).setEncoding('latin1')
  let [left, echoed, reply] = [bursts, 0, '']
  socket.write(burst)
  socket.on('data', (text) => {
    reply += text
    if (reply.length < burst.length) return
    if (reply === burst) echoed += inFlight
    reply = ''
    if (--left > 0) socket.write(burst)
    else socket.end()
  })
  return new Promise((resolve) => socket.on('close', () => resolve(echoed)))
}

process.on('message', async (load: Load) => {
  process.send?.(total(await Promise.all(times(load.connections, (id) => converse(load, id)))))
})
