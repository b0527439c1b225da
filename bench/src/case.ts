/** What a contender works on. */
export interface Work {
  /** The number of items, or of megabytes. */
  size: number
  /** The input file, for a case that has one. */
  file: string
  /** The port of the Redis server, for a case that needs one. */
  redisPort: number
}

/** A checksum of the work, or that with a figure that the job measured itself. */
export type Answer = number | string | { answer: number | string; value: number }

/** Loads and sets up, untimed, and gives the job that is timed. */
export type SetUp = (work: Work) => Promise<() => Answer | Promise<Answer>>

export interface Contender {
  /** A floor is the least code that could do the job. Context is shown, and not compared. */
  role: 'ours' | 'peer' | 'floor' | 'context'
  setUp: SetUp
  /** A program that it needs. Without that, it is left out. */
  needs?: string
}

export interface Input {
  file: string
  bytes: number
  answer: number | string
}

export interface Case {
  name: string
  title: string
  /** Nanoseconds for each item, megabytes a second, or a figure of the job's own in bytes. */
  unit: 'ns' | 'MB/s' | 'B'
  size: number
  /** The right answer for a size, or the input with its right answer. */
  expect(size: number): number | Promise<Input>
  /** How many times as fast as the fastest peer it should be, by Node's major version. */
  target?: Record<number, number>
  /** The job starts a process, so it needs no warming up. */
  cold?: boolean
  redis?: boolean
  contenders: Record<string, Contender>
}

export const ours = (setUp: SetUp): Contender => ({ role: 'ours', setUp })
export const peer = (setUp: SetUp, needs?: string): Contender => ({
  role: 'peer',
  setUp,
  ...(needs && { needs }),
})
export const floor = (setUp: SetUp): Contender => ({ role: 'floor', setUp })
export const context = (setUp: SetUp, needs?: string): Contender => ({
  ...peer(setUp, needs),
  role: 'context',
})

export const AHEAD = { 20: 1, 24: 1 }

/** 0 + 1 + … + (count - 1). */
export const sumTo = (count: number): number => (count * (count - 1)) / 2

export const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, i) => make(i))

export const total = (values: Iterable<number>): number =>
  [...values].reduce((sum, value) => sum + value, 0)
