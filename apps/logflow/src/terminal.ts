import { asEscapes } from '@x/internal'

/** Controls, line separators and the marks that reorder text: all that could fool a terminal. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu

/** Shows such characters as escapes, which are also valid in a JSON string. */
export function printable(text: string): string {
  return text.replace(UNSAFE, asEscapes)
}

/** One line on standard error. */
export function warn(message: string): void {
  process.stderr.write(`logflow: ${printable(message)}\n`)
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError) return messageOf(error.errors[0])
  return error instanceof Error ? error.message : String(error)
}

export function formatCount(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',')
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB', 'PB']
  const step = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), units.length - 1)
  return `${(bytes / 1000 ** step).toFixed(step === 0 ? 0 : 1)} ${units[step]}`
}
