// The x87 extended format: a sign, 15 bits of exponent, and 64 of mantissa with an explicit one.

const BIAS = 16383
const SPECIAL = 0x7fff
const ONE = 1n << 63n

export interface Real80 {
  /** The sign and the exponent. */
  top: number
  mantissa: bigint
}

/** The nearest double; of two as near, the even one. */
export function fromReal80({ top, mantissa }: Real80): number {
  const sign = top & 0x8000 ? -1 : 1
  const exponent = top & SPECIAL
  if (exponent === SPECIAL) return mantissa % ONE === 0n ? sign * Infinity : Number.NaN
  if (mantissa === 0n) return sign * 0
  const scale = (exponent || 1) - BIAS - 63
  // Rounding once, to the bits that the result can hold, keeps subnormal doubles exact too.
  const drop = Math.max(mantissa.toString(2).length - 53, -1074 - scale, 0)
  const unit = 1n << BigInt(drop)
  const [kept, twiceRest] = [mantissa / unit, (mantissa % unit) * 2n]
  const up = twiceRest > unit || (twiceRest === unit && kept % 2n === 1n)
  return sign * Number(up ? kept + 1n : kept) * powerOfTwo(scale + drop)
}

const scratch = new DataView(new ArrayBuffer(8))

/** For an exponent of -1074 or more. `2 ** n` is not exact in every release of V8. */
function powerOfTwo(exponent: number): number {
  if (exponent > 1023) return Infinity
  scratch.setBigUint64(
    0,
    exponent < -1022 ? 1n << BigInt(exponent + 1074) : BigInt(exponent + 1023) << 52n,
  )
  return scratch.getFloat64(0)
}

/** Exact, as every double has an 80-bit form. */
export function toReal80(value: number): Real80 {
  if (Number.isNaN(value)) return { top: SPECIAL, mantissa: ONE | (ONE >> 1n) }
  scratch.setFloat64(0, value)
  const sign = scratch.getUint16(0) & 0x8000
  if (value === 0) return { top: sign, mantissa: 0n }
  if (!Number.isFinite(value)) return { top: sign | SPECIAL, mantissa: ONE }
  const exponent = (scratch.getUint16(0) >> 4) & 0x7ff
  const fraction = (scratch.getBigUint64(0) % (1n << 52n)) + (exponent ? 1n << 52n : 0n)
  const bits = fraction.toString(2).length
  return {
    top: sign | ((exponent || 1) - 1075 + bits - 1 + BIAS),
    mantissa: fraction << BigInt(64 - bits),
  }
}
