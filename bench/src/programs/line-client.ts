// Loads an echo server for each `Load` that its parent sends, and replies with the number of lines
// that came back unchanged.
import { once } from 'node:events'
import { connect, type Socket } from 'node:net'
import { times, total } from '../case.js'

export interface Load {
  port: number
  connections: number
  /** The lines of one burst. The next burst goes out when all of them have come back. */
  inFlight: number
  bursts: number
}

/** Asks for connections that each send one line and then idle, until the next request. */
export interface Idlers {
  port: number
  idle: number
}

const idlers: Socket[] = []

async function idle({ port, idle }: Idlers): Promise<number> {
  await Promise.all(idlers.splice(0).map((socket) => once(socket.end(), 'close')))
  while (idlers.length < idle) {
    const socket = connect({ port, host: '127.0.0.1' })
    socket.write('hello\n')
    await once(socket, 'data')
    idlers.push(socket)
  }
  return idlers.length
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

process.on('message', async (load: Load | Idlers) => {
  if ('idle' in load) process.send?.(await idle(load))
  else process.send?.(total(await Promise.all(times(load.connections, (id) => converse(load, id)))))
})
process.on('disconnect', () => process.exit())
