import { delay } from '@x/scheduler'

export const twice = (n) => n * 2
export const sleep = () => delay(Infinity)
export function fail() {
  throw new Error('as planned')
}
