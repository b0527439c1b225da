import { once } from 'node:events'
import { text as readText } from 'node:stream/consumers'
import tls from 'node:tls'
import { connect, listen } from '@x/conduit'
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { failure, needsTool, script } from '#test-support'
import { certificate } from '#test-support/tls'

describe('TLS', () => {
  beforeEach(() => needsTool('openssl'))

  test('verifies the server, sends its name, and half-closes', async () => {
    const { key, cert } = certificate()
    await using listener = await listen({ host: 'localhost', port: 0 }, { tls: { key, cert } })
    const byName = { host: 'localhost', port: listener.address.port }
    expect((await failure(connect(byName, { tls: true }))).code).toBe('DEPTH_ZERO_SELF_SIGNED_CERT')
    expect((await failure(connect(listener.address, { tls: { ca: cert } }))).code).toBe(
      'ERR_TLS_CERT_ALTNAME_INVALID',
    )
    await using client = await connect(byName, { tls: { ca: cert } })
    await client.writeAll('hello')
    await client.closeWrite()
    for await (await using server of listener) {
      if (server.socket.servername !== 'localhost') continue
      await server.writeAll(`${await readText(server)}!`)
      break
    }
    expect(await readText(client)).toBe('hello!')
  })

  test('a client that speaks no TLS, or says nothing, is dropped and holds up no other', async () => {
    const { key, cert } = certificate()
    await using listener = await listen({ port: 0 }, { tls: { key, cert, handshakeTimeout: 2000 } })
    await using _silent = await connect(listener.address)
    await using plain = await connect(listener.address)
    await plain.writeAll('GET / HTTP/1.1\r\n\r\n')
    await using _client = await connect(listener.address, {
      tls: { ca: cert, servername: 'localhost' },
    })
    await using server = await listener.accept()
    expect(server.socket.encrypted).toBe(true)
    await vi.waitFor(() => expect(listener.dropped).toBe(2), 20_000)
    await expect(listen({ port: 0 }, { tls: { cert } })).rejects.toThrow('a key and a cert')
  })

  test.each([false, true])(
    'a wrapped socket delivers all, though its process ends; peer answers: %s',
    async (answers) => {
      const { key, cert } = certificate()
      const server = tls.createServer({ key, cert }).listen(0, '127.0.0.1')
      onTestFinished(() => server.close())
      await once(server, 'listening')
      const client = script(
        import.meta.dirname,
        `import { once } from 'node:events'; import tls from 'node:tls'; import { fromNodeStream } from '@x/conduit'
      const socket = tls.connect({ host: '127.0.0.1', port: ${server.address().port}, servername: 'localhost', ca: ${JSON.stringify(cert)}, allowHalfOpen: true })
      await once(socket, 'secureConnect')
      const conduit = fromNodeStream(socket)
      await conduit.writeAll(Buffer.alloc(400_000))
      await conduit.close()`,
      )
      const [peer] = await once(server, 'secureConnection')
      let received = 0
      peer
        .on('error', () => {})
        .on('data', (chunk) => {
          received += chunk.length
          if (answers && peer.writable) peer.write('ok')
          setTimeout(() => peer.resume(), 2)
          peer.pause()
        })
      // A slow start gives a client that does not wait for its peer the time to end.
      setTimeout(() => peer.resume(), 300)
      peer.pause()
      await new Promise((resolve) => peer.on('close', resolve))
      expect([received, (await client).code]).toEqual([400_000, 0])
    },
  )
})
