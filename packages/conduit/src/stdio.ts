import { StreamConduit } from './stream-conduit.js'

/** A new conduit over standard input. What it has not read or peeked stays in `process.stdin`. */
export function stdin(): StreamConduit {
  const readable = process.stdin
  return new StreamConduit(
    { readable },
    { name: 'standard input', textual: readable.isTTY, borrowed: true },
  )
}

/** A new conduit over standard output. Closing it flushes, and leaves `process.stdout` open. */
export function stdout(): StreamConduit {
  return output(process.stdout, 'standard output')
}

/** A new conduit over standard error. Closing it flushes, and leaves `process.stderr` open. */
export function stderr(): StreamConduit {
  return output(process.stderr, 'standard error')
}

function output(writable: NodeJS.WriteStream, name: string): StreamConduit {
  return new StreamConduit({ writable }, { name, textual: writable.isTTY, borrowed: true })
}
