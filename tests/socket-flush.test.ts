import { connect, listen } from '@x/conduit'
import { expect, onTestFinished, test } from 'vitest'

test('flush waits for a small write that the system did not take at once', async () => {
  await using listener = await listen({ port: 0 })
  const client = await connect(listener.address)
  const server = await listener.accept()
  onTestFinished(() => Promise.all([client.abort(), server.abort()]))
  let sent = 0
  for (; client.socket.writableLength === 0; sent += 30_000)
    await client.writeAll('x'.repeat(30_000))
  const flushed = client.flush().then(() => client.socket.writableLength)
  await server.readExactly(new Uint8Array(sent))
  expect(await flushed).toBe(0)
})
