import { inspect } from 'node:util'
import type { IoOptions } from '@x/buffer'
import { checkWait, summary } from '@x/internal'
import type { Conduit } from './conduit.js'
import type { LifeCycle } from './life-cycle.js'

/** One more owner's hold on a conduit. `await using` releases it. */
export interface Share<C> extends AsyncDisposable {
  /** The conduit itself. */
  readonly value: C
  /** Closes the conduit if no other owner is left, and else flushes it. Releasing twice is safe. */
  release(options?: IoOptions): Promise<void>
}

/** The hold of an owner that `life` has just added. */
export function shareOf<C extends Conduit>(conduit: C, life: LifeCycle): Share<C> {
  const release = life.releaser()
  const share = {
    value: conduit,
    release: (options?: IoOptions) => release(checkWait('Share.release', options)),
    [Symbol.asyncDispose]: () => life.dispose(release),
    [inspect.custom]: () => summary('Share', { of: conduit.name, closed: conduit.closed }),
  }
  return share
}
