// What a Writer accepts. A value out of range is refused, never wrapped.
import { show } from '@x/internal'

export function refuse(type: string, kind: string, range: string, value: unknown): never {
  const Kind = typeof value === kind ? RangeError : TypeError
  throw new Kind(`Cannot write ${show(value)} as ${type}: it must be ${range}`)
}

export function checkInteger(type: string, value: number, min: number, max: number): void {
  if (!(Number.isInteger(value) && value >= min && value <= max)) {
    refuse(type, 'number', `an integer from ${min} to ${max}`, value)
  }
}

export function checkBigint(type: string, value: bigint, signed: boolean): void {
  if (
    typeof value !== 'bigint' ||
    value !== (signed ? BigInt.asIntN(64, value) : BigInt.asUintN(64, value))
  ) {
    refuse(
      type,
      'bigint',
      `a bigint that fits ${signed ? 'a signed' : 'an unsigned'} 64 bits`,
      value,
    )
  }
}

export function checkFloat(type: string, value: number): void {
  if (typeof value !== 'number') refuse(type, 'number', 'a number', value)
}

export function checkSingle(value: number): void {
  checkFloat('f32', value)
  if (Number.isFinite(value) && !Number.isFinite(Math.fround(value))) {
    refuse('f32', 'number', 'within ±3.4e38', value)
  }
}

export function checkArray(values: unknown): void {
  if (!Array.isArray(values)) refuse('array', 'array', 'an array', values)
}
