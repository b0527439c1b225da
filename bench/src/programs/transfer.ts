// Copies a file through a TCP socket to another file, with a receiver that dawdles.
import { connect, copy, type Filter, listen, openFile } from '@x/conduit'
import { delay, go, run } from '@x/scheduler'

const [from, to] = process.argv.slice(2) as [string, string]
const dawdle: Filter = {
  read: (into, next, options) => delay(1).then(() => next.read(into, options)),
}

await run(async () => {
  await using listener = await listen({ port: 0 })
  go(async () => {
    await using source = await openFile(from)
    await using client = await connect(listener.address)
    await copy(source, client)
  })
  await using server = await listener.accept()
  await using sink = await openFile(to, { mode: 'write' })
  await copy(server.attach(dawdle), sink)
})
