// Reading an HTTP request.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { fromNodeStream } from '@x/conduit'
import { rows } from '@x/reader'
import { expect, onTestFinished, test } from 'vitest'

const READERS = {
  async rows(request) {
    for await (const _ of rows(request)) break
  },
  async conduit(request) {
    await using body = fromNodeStream(request)
    await body.read(new Uint8Array(1))
  },
}

test.each(Object.keys(READERS))('an upload that %s leaves early can be answered', async (name) => {
  const server = createServer(async (request, response) => {
    await READERS[name](request)
    response.writeHead(400, { connection: 'close' }).end()
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  const body = new ReadableStream({ start: (upload) => upload.enqueue(Buffer.from('a,b\nc')) })
  const url = `http://127.0.0.1:${server.address().port}`
  expect((await fetch(url, { method: 'POST', body, duplex: 'half' })).status).toBe(400)
})
