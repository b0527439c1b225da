import { SlidingAverageTime } from '@x/containers'
import { delay } from '@x/scheduler'
import { formatBytes } from '../terminal.js'

const TICK_MS = 100
const CLEAR_LINE = '\r\x1b[K'

/** Keeps a progress line on a terminal's standard error until it is cancelled, then clears it. */
export async function showProgress(
  progress: BigInt64Array,
  total: number | undefined,
): Promise<void> {
  if (!process.stderr.isTTY || process.env.TERM === 'dumb') return
  const rate = new SlidingAverageTime(10, TICK_MS, 1000)
  let seen = 0
  try {
    for (;;) {
      const began = performance.now()
      await delay(TICK_MS)
      const read = Number(Atomics.load(progress, 0))
      // A busy thread stretches the tick, which must not inflate the rate.
      rate.add(((read - seen) * TICK_MS) / (performance.now() - began))
      seen = read
      const share = total ? ` of ${formatBytes(total)} (${Math.floor((read / total) * 100)}%)` : ''
      const speed = (rate.push() / 1e6).toFixed(1)
      if (read > 0) process.stderr.write(`${CLEAR_LINE}${formatBytes(read)}${share}, ${speed} MB/s`)
    }
  } finally {
    if (seen > 0) process.stderr.write(CLEAR_LINE)
  }
}
