import { connect, type SocketConduit } from '@x/conduit'
import { send, type Target } from './target.js'

/**
 * A named pipe of Windows, whose reader is its server. A write fails at once if that has gone, and
 * what was written stays readable after we hang up.
 */
export function pipeTarget(path: string): Target {
  let pipe: SocketConduit | undefined
  const hangUp = async (): Promise<void> => {
    const old = pipe
    pipe = undefined
    await old?.abort()
  }
  return {
    recovers: true,
    async write(runs) {
      pipe ??= await connect({ path })
      try {
        return await send(pipe, runs)
      } catch (error) {
        await hangUp()
        throw error
      }
    },
    reopen: hangUp,
    [Symbol.asyncDispose]: hangUp,
  }
}
