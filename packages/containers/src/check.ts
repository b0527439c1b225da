import { checkInteger } from '@x/internal'

/** The length of something that is kept in one array. */
export function checkLength(name: string, value: number, min: number): number {
  return checkInteger(name, value, min, 2 ** 32 - 1)
}
