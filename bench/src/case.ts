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

/** Loads and sets up, untimed, and gives the job that is timed. The job runs many times. */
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

/** How many times as fast as a peer we mean to be, by Node's major version. */
export interface Target {
  /** The peer's name. Without one, it is the best peer. */
  peer?: string
  20: number
  24: number
}

export interface Case {
  name: string
  title: string
  /**
   * Nanoseconds for each item, on the clock or of the process's CPU time; megabytes a second; or a
   * figure of the job's own in bytes.
   */
  unit: 'ns' | 'ns CPU' | 'MB/s' | 'B'
  size: number
  /** The right answer for a size, or the input with its right answer. */
  expect(size: number): number | Promise<Input>
  /** Without any, the target is to stay ahead of the best peer. */
  targets?: Target[]
  /** The row's name in the README. Only for a row that compares like with like. */
  headline?: string
  /** Always measures ours at ten times the size too. */
  tenfold?: boolean
  /** The job starts a process, so it needs no warming up. */
  cold?: boolean
  /** The job uses up what was set up for it, so each run needs a set-up of its own. */
  singleUse?: boolean
  redis?: boolean
  /** A module of Node without which the case is left out. */
  needsModule?: string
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

/** 0 + 1 + … + (count - 1). */
export const sumTo = (count: number): number => (count * (count - 1)) / 2

export const times = <T>(count: number, make: (index: number) => T): T[] =>
  Array.from({ length: count }, (_, i) => make(i))

export const total = (values: Iterable<number>): number =>
  [...values].reduce((sum, value) => sum + value, 0)
