import { delay, throwIfCancelled } from '@x/scheduler'
import { messageOf, warn } from '../terminal.js'

const LONGEST_PAUSE_MS = 2000

/** Calls `attempt` until it succeeds, with growing pauses. Each new cause is logged once. */
export async function keepTrying<T>(
  attempt: () => Promise<T>,
  mayPass: (error: unknown) => boolean,
): Promise<T> {
  let logged: string | undefined
  for (let pause = 50; ; pause = Math.min(pause * 2, LONGEST_PAUSE_MS)) {
    try {
      const result = await attempt()
      if (logged) warn('Working again')
      return result
    } catch (error) {
      throwIfCancelled()
      if (!mayPass(error)) throw error
      if (messageOf(error) !== logged) warn(`${messageOf(error)}. Trying again`)
      logged = messageOf(error)
    }
    await delay(pause)
  }
}
