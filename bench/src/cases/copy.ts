import { once } from 'node:events'
import { createReadStream, createWriteStream, statSync } from 'node:fs'
import { type AddressInfo, connect, createServer } from 'node:net'
import { pipeline } from 'node:stream/promises'
import { type Case, type Contender, type Input, ours, peer } from '../case.js'
import { accessLog, repeated } from '../inputs.js'
import { scratchFile } from '../system.js'

async function expect(size: number): Promise<Input> {
  const input = await repeated(accessLog(), size)
  return { ...input, answer: input.bytes }
}

/** The answer is the size of the copy. Removing it is not timed. */
function toFile(
  copy: (from: string, to: string) => Promise<unknown>,
  from: string,
): () => Promise<number> {
  const to = scratchFile()
  return () => copy(from, to).then(() => statSync(to).size)
}

function pipelines(
  job: (file: string, highWaterMark: number) => () => Promise<number>,
): Record<string, Contender> {
  return {
    'stream.pipeline, 64 KiB': peer(async ({ file }) => job(file, 2 ** 16)),
    'stream.pipeline, 1 MiB': peer(async ({ file }) => job(file, 2 ** 20)),
  }
}

export const copyCases: Case[] = [
  {
    name: 'copy-file',
    singleUse: true,
    title: 'Copy, file to file',
    unit: 'MB/s',
    size: 240,
    expect,
    contenders: {
      ours: ours(async ({ file }) => {
        const { copy, openFile } = await import('@x/conduit')
        return toFile(async (from, to) => {
          await using source = await openFile(from)
          await using sink = await openFile(to, { mode: 'write' })
          await copy(source, sink)
        }, file)
      }),
      ...pipelines((file, highWaterMark) =>
        toFile(
          (from, to) =>
            pipeline(
              createReadStream(from, { highWaterMark }),
              createWriteStream(to, { highWaterMark }),
            ),
          file,
        ),
      ),
    },
  },
  {
    name: 'copy-socket',
    targets: [{ 20: 1, 24: 1.2 }],
    title: 'Copy, file to a TCP socket that is read in the same process',
    unit: 'MB/s',
    size: 240,
    expect,
    contenders: {
      ours: ours(async ({ file }) => {
        const { connect, copy, listen, openFile } = await import('@x/conduit')
        return async () => {
          await using listener = await listen({ port: 0 })
          await using source = await openFile(file)
          await using client = await connect(listener.address)
          await using server = await listener.accept()
          const received = copy(server, { write: async (from) => from.length })
          await copy(source, client).then(() => client.closeWrite())
          return await received
        }
      }),
      ...pipelines((file, highWaterMark) => async () => {
        const server = createServer().listen(0, '127.0.0.1')
        await once(server, 'listening')
        const client = connect((server.address() as AddressInfo).port, '127.0.0.1')
        const [socket] = await once(server, 'connection')
        let received = 0
        socket.on('data', (chunk: Buffer) => (received += chunk.length))
        await Promise.all([
          pipeline(createReadStream(file, { highWaterMark }), client),
          once(socket, 'end'),
        ])
        server.close()
        return received
      }),
    },
  },
]
