import { sendCommand, serve } from '@x/unix-cmd'
import { tempDir } from '#test-support'
import { disposed, nothing, testEveryCall } from '#test-support/every-call'

const server = async (o) =>
  disposed(await serve({ path: `${tempDir()}/s`, handler: nothing, ...o }))
const command = async (handler) => sendCommand((await server({ handler })).path, 'run')

const CALLS = {
  serve: server,
  'serve commands': (o) => server({ commands: { one: { run: nothing, ...o } } }),
  sendCommand: async (o) =>
    sendCommand((await server()).path, 'run', { timeout: 30_000, maxLength: 99, ...o }),
  'CommandRequest.reply': (o) => command(({ reply }) => reply('x', o)),
  'CommandRequest.readLine': (o) => command(({ readLine }) => readLine(o)),
}

testEveryCall('unix-cmd', CALLS)
