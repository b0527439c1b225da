import assert from 'node:assert/strict'
import { delay, go } from '@x/scheduler'

async function cancelMany(count: number): Promise<string> {
  let cleaned = 0
  const sleep = async (): Promise<void> => {
    try {
      await delay(1e9)
    } finally {
      cleaned++
    }
  }
  const parent = go(() => {
    for (let i = 0; i < count; i++) go(sleep)
  })
  const began = performance.now()
  await parent.stop()
  assert.equal(cleaned, count)
  return `${(((performance.now() - began) * 1000) / count).toFixed(1)} µs each for ${count}`
}

export async function cancel(scale: number): Promise<string> {
  await cancelMany(10_000 * scale)
  return `every finally ran: ${await cancelMany(100_000 * scale)}, ${await cancelMany(1_000_000 * scale)}`
}
