// What belongs only at the start of a file, such as a BOM or a header, must not be appended to one
// that has content. `@x/conduit` tells that under this symbol, so `@x/reader` needs no edge to it.

export const APPENDS: unique symbol = Symbol.for('@x/appends/1')

/** Whether it is a file in append mode, whose content all stems from before it was opened. */
export function appendsToContent(sink: object | undefined): boolean {
  return (sink as { [APPENDS]?: boolean } | undefined)?.[APPENDS] === true
}
