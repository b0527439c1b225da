import type { IoOptions, Sink, Source } from '@x/buffer'
import type { Conduit } from './conduit.js'

/** One direction of a conduit. */
export type Side = 'input' | 'output'

/**
 * Changes or watches the bytes of a conduit. Every member is optional. `next` leads on through the
 * filters that were attached earlier; a filter that does not call it bypasses the conduit.
 */
export interface Filter {
  /** The only side that it works on, unless `attach` names another. */
  readonly side?: Side | undefined
  /** Called on attach. */
  bind?(conduit: Conduit): void
  /** As `Source.read`. */
  read?(into: Uint8Array, next: Source, options?: IoOptions): Promise<number>
  /** As `Sink.write`. */
  write?(from: Uint8Array, next: Sink, options?: IoOptions): Promise<number>
  /** Writes what it holds back. */
  flush?(next: Sink, options?: IoOptions): Promise<void>
  /** Writes its trailer. Called on `closeWrite`, or else on `close`, and again only if it rejected. */
  end?(next: Sink, options?: IoOptions): Promise<void>
  /** Called once, just before the conduit closes and after `end`, also if that failed. */
  unbind?(): void | Promise<void>
}
