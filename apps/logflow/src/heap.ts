import { setFlagsFromString } from 'node:v8'

/**
 * V8 lets its young generation grow to 128 MB in Node 24, though what we keep alive is small and
 * bounded. This holds it at its present size. Call it after the imports, which a changed flag slows.
 */
export function holdHeapSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1')
}
