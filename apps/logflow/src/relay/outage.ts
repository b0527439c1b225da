import { retry } from '@x/scheduler'
import { messageOf, warn } from '../terminal.js'

const PATIENCE = { attempts: Infinity, delay: 50, maxDelay: 2000 }
/** A trouble that comes and goes is logged at most this often. */
const QUIET_MS = 30_000

/** Messages may name a new file or port at each try, so the system's code tells troubles apart. */
function kindOf(error: unknown): string {
  const { code, cause } = (error ?? {}) as NodeJS.ErrnoException
  if (cause instanceof Error) return kindOf(cause)
  return code ?? messageOf(error)
}

/** The troubles of one part of the relay. Each is logged once, however many callers meet it. */
export class Outage {
  /** The kinds of trouble that are logged and have not passed. */
  readonly #present = new Set<string>()
  readonly #loggedAt = new Map<string, number>()

  /** Retries `attempt` until it works, or fails in a way of which `mayPass` says no. */
  async through<T>(attempt: () => Promise<T>, mayPass?: (error: unknown) => boolean): Promise<T> {
    const onRetry = (error: unknown): void => this.begin(error, 'Trying again')
    const result = await retry(attempt, { ...PATIENCE, when: mayPass, onRetry })
    this.end()
    return result
  }

  /** Logs a trouble that lasts until `end`. */
  begin(error: unknown, consequence: string): void {
    const kind = kindOf(error)
    if (this.#present.has(kind) || !this.#isNews(kind)) return
    this.#present.add(kind)
    warn(`${messageOf(error)}. ${consequence}`)
  }

  end(): void {
    if (this.#present.size === 0) return
    this.#present.clear()
    warn('Working again')
  }

  /** Logs a trouble of whose end nothing will tell. */
  mention(error: unknown): void {
    if (this.#isNews(kindOf(error))) warn(messageOf(error))
  }

  #isNews(kind: string): boolean {
    const now = performance.now()
    if (now - (this.#loggedAt.get(kind) ?? -Infinity) < QUIET_MS) return false
    this.#loggedAt.set(kind, now)
    return true
  }
}
