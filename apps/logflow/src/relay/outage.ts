import { retry } from '@x/scheduler'
import { messageOf, warn } from '../terminal.js'

const PATIENCE = { attempts: Infinity, delay: 50, maxDelay: 2000 }

/** Retries `attempt` through an outage, and logs each new cause once, and the end. */
export async function throughOutage<T>(
  attempt: () => Promise<T>,
  when?: (error: unknown) => boolean,
): Promise<T> {
  let logged: string | undefined
  const onRetry = (error: unknown): void => {
    if (messageOf(error) !== logged) warn(`${messageOf(error)}. Trying again`)
    logged = messageOf(error)
  }
  const result = await retry(attempt, { ...PATIENCE, when, onRetry })
  if (logged) warn('Working again')
  return result
}
