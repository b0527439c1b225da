// What a seek means to a filter that drives a Transform. Offsets count the conduit's own bytes.
// A seek alone harms nothing, since the other side may be used next, or a second seek may come back.
// So each side decides at its next use, and the seek itself is refused only if there is no other side.
import { inspect } from 'node:util'
import { EOF, type IoOptions, type Sink, type Source } from '@x/buffer'
import { appendsToContent, warnOnce } from '@x/internal'
import type { Conduit } from '../conduit.js'
import { type Cursor, cursorOf, type Follower } from '../cursor.js'
import { FilterError } from '../errors.js'
import type { Filter, Side } from '../filter.js'
import type { TransformFilter } from './transform.js'

/** What is known of a filter's format. */
export interface Format {
  /** For messages. */
  readonly name: string
  /** Makes the filter afresh, for input from a new place. A user's stream cannot be made again. */
  readonly renew?: (isAtStart: boolean) => TransformFilter
  /** The side on which the conduit carries a compressed stream, which has no entry but its start. */
  readonly packedOn?: Side | undefined
  /** Whether readers stop at the end of the first such stream in a file. */
  readonly isSingle?: boolean
  /** Whether the file ends within such a stream, where that can be told. */
  readonly endsWithin?: (file: Conduit) => boolean
  /** The size of its words, if each is converted alone. */
  readonly width?: number
  /** A cipher has state in most modes, and does not tell its mode. */
  readonly isCipher?: boolean
}

/** Keeps a `TransformFilter` right across the seeks of its conduit. */
export class SeekingFilter implements Filter, Follower {
  readonly side: Side
  readonly #format: Format
  #inner: TransformFilter
  #conduit: Conduit | undefined
  /** Only on a seekable conduit. */
  #cursor: Cursor | undefined
  /** The side on which it was first used, and the position at that time. */
  #usedOn: Side | undefined
  #start = 0
  /** The position after its last input, or at the end of its output when a seek left that. */
  #stoppedAt = 0
  /** The furthest end of its output that a seek has left. */
  #furthest = 0
  /** Whether there was a seek since its last use. */
  #isAway = false
  /** Where the input began afresh, until bytes from there have proved to be readable. */
  #enteredAt: number | undefined
  #hasEnded = false

  constructor(inner: TransformFilter, format: Format) {
    this.side = inner.side
    this.#inner = inner
    this.#format = format
  }

  bind(conduit: Conduit): void {
    this.#inner.bind(conduit)
    this.#conduit = conduit
    this.#cursor = cursorOf(conduit)
    this.#cursor?.followers.push(this)
  }

  read(into: Uint8Array, next: Source, options?: IoOptions): Promise<number> {
    if (!this.#cursor) return this.#inner.read(into, next, options)
    return this.#readAt(this.#cursor, into, next, options)
  }

  async write(from: Uint8Array, next: Sink, options?: IoOptions): Promise<number> {
    if (this.#cursor) this.#refuse('write', this.#cursor.position, this.#cursor.obstacle)
    if (!this.#usedOn) this.#beginOutput()
    if (this.#cursor && this.#isAway) await this.#resumeOutput(this.#cursor, next, options)
    return await this.#inner.write(from, next, options)
  }

  flush(next: Sink, options?: IoOptions): Promise<void> {
    return this.#inner.flush(next, options)
  }

  async end(next: Sink, options?: IoOptions): Promise<void> {
    if (!this.#usedOn) this.#beginOutput()
    await this.#inner.end(next, options)
    this.#hasEnded = true
  }

  unbind(): void {
    this.#inner.unbind()
  }

  checkSeek(offset: number): void {
    const conduit = this.#conduit as Conduit
    let obstacle: string | undefined
    if (this.#usedOn === 'input' && !conduit.writable) {
      obstacle = this.#obstacleToReading(offset) ?? this.#obstacleToEntering(offset)
    } else if (this.#usedOn === 'output' && !conduit.readable && !this.#hasEnded) {
      const end = this.#isAway ? this.#stoppedAt : (this.#cursor as Cursor).position
      obstacle = this.#obstacleToWriting(offset, end)
    }
    if (obstacle) throw new TypeError(`Cannot seek in ${conduit.name} to ${offset}: ${obstacle}`)
  }

  sought(from: number): void {
    if (this.#usedOn === 'input') this.#isAway = true
    else this.left(from)
  }

  left(from: number): void {
    if (this.#usedOn !== 'output' || this.#isAway) return
    this.#isAway = true
    this.#stoppedAt = from
    this.#furthest = Math.max(this.#furthest, from)
  }

  returned(): void {
    if (this.#usedOn === 'output') this.#isAway = false
  }

  get obstacle(): string | undefined {
    if (this.#usedOn !== 'output' || !this.#isAway) return undefined
    return this.#obstacleToWriting((this.#cursor as Cursor).position, this.#stoppedAt)
  }

  get owesAt(): number | undefined {
    if (this.#usedOn !== 'output' || this.#hasEnded) return undefined
    const { packedOn, renew, isCipher } = this.#format
    const inner = this.#inner
    if (this.#isAway && (packedOn === 'output' || inner.isBehind)) return this.#stoppedAt
    const mayHaveTrailer = !renew && (isCipher || inner.fed !== inner.made)
    const isWithinOutput = (this.#cursor as Cursor).position < this.#furthest
    return mayHaveTrailer && isWithinOutput ? this.#furthest : undefined
  }

  async #readAt(
    cursor: Cursor,
    into: Uint8Array,
    next: Source,
    options: IoOptions | undefined,
  ): Promise<number> {
    if (!this.#usedOn) {
      this.#usedOn = 'input'
      this.#start = cursor.position
      this.#stoppedAt = cursor.position
    }
    if (this.#isAway) this.#resumeInput(cursor.position)
    // Words are not read ahead, so that the conduit's position is the caller's.
    const { width } = this.#format
    const most = width ? Math.ceil(into.length / width) * width : Infinity
    const read: Source['read'] = async (scratch, own) => {
      const count = await next.read(scratch.subarray(0, most), own)
      this.#stoppedAt = cursor.position
      return count
    }
    try {
      const count = await this.#inner.read(into, { read }, options)
      this.#enteredAt = undefined
      return count
    } catch (error) {
      if (this.#enteredAt === undefined || !(error instanceof FilterError)) throw error
      // The seek went to the end, where no stream was cut off.
      if (this.#inner.fed === 0) return EOF
      if (this.#format.packedOn !== 'input') throw error
      const cause = `no ${this.#format.name} data begins there, and a seek counts compressed bytes`
      const message = `Cannot read ${this.#conduit?.name} after a seek to ${this.#enteredAt}: ${cause}`
      throw new FilterError(error.code, message, { cause: error })
    }
  }

  #resumeInput(position: number): void {
    this.#refuse('read', position, this.#obstacleToReading(position))
    this.#isAway = false
    const { renew, packedOn, name } = this.#format
    const hasMoved = position !== this.#stoppedAt
    if (renew && (hasMoved || this.#inner.isDrained || this.#inner.fed === 0)) {
      const isAtStart = this.#isStart(position)
      this.#inner.unbind()
      this.#inner = renew(isAtStart)
      this.#inner.bind(this.#conduit as Conduit)
      this.#stoppedAt = position
      this.#enteredAt = isAtStart ? undefined : position
    } else if (hasMoved) {
      this.#warnOfCipher()
    } else if (!packedOn && this.#inner.holdsOutput) {
      const effect = 'so reading goes on with the bytes that it holds from before that offset'
      warnOnce('X_SEEK_THROUGH_FILTER', `A seek went to where ${name} had read ahead to, ${effect}`)
    }
  }

  #beginOutput(): void {
    this.#usedOn = 'output'
    this.#start = this.#cursor?.position ?? 0
    const conduit = this.#conduit as Conduit
    if (this.#format.packedOn === 'output' && appendsToContent(conduit)) this.#checkAppend(conduit)
  }

  #checkAppend(file: Conduit): void {
    const { isSingle, endsWithin, name } = this.#format
    if (isSingle) {
      warnOnce(
        'X_APPEND_THROUGH_FILTER',
        `A ${name} stream is appended to a file that has content, and readers of ${name} stop at ` +
          'the end of the first stream. Use gzip, whose streams can follow each other',
      )
    } else if (endsWithin?.(file)) {
      warnOnce(
        'X_APPEND_THROUGH_FILTER',
        `${file.name} does not end with a whole ${name} stream, as after a killed writer, so ` +
          'nothing that is appended to it can be read. Write a new file for each run',
      )
    }
  }

  async #resumeOutput(cursor: Cursor, next: Sink, options: IoOptions | undefined): Promise<void> {
    if (cursor.position !== this.#stoppedAt) {
      this.#warnOfCipher()
      // A cancelled write has left output, which belongs before the seek.
      if (this.#inner.isBehind) await cursor.whereOwed(() => this.#inner.flush(next, options))
    }
    this.#isAway = false
  }

  #isStart(offset: number): boolean {
    return offset === 0 || offset === this.#start
  }

  #obstacleToReading(offset: number): string | undefined {
    if (this.#format.renew || offset === this.#stoppedAt || !this.#inner.isCommitted)
      return undefined
    return `${this.#format.name} has read ahead or ended, and cannot start again. Open it anew`
  }

  /** A reader that has had all its bytes may stand between two streams, and go on to any other. */
  #obstacleToEntering(offset: number): string | undefined {
    const { packedOn, name } = this.#format
    if (packedOn !== 'input' || !this.#inner.isCommitted) return undefined
    if (this.#isStart(offset) || offset === this.#stoppedAt) return undefined
    return `${name} data can only be read from its start. Seek there, and skip what you do not need`
  }

  #obstacleToWriting(offset: number, end: number): string | undefined {
    const { packedOn, name, width, isCipher } = this.#format
    const { fed, made } = this.#inner
    // While a compressor has given nothing yet, the end of its output is also the start.
    if (packedOn === 'output' && (offset !== end || offset === this.#start))
      return `${name} data can only be written in order`
    const isMidway = width ? fed % width !== 0 : isCipher && fed > made
    if (isMidway && offset !== end) return `${name} holds bytes that were written before the seek`
    return undefined
  }

  #refuse(action: string, position: number, obstacle: string | undefined): void {
    if (!obstacle) return
    const name = this.#conduit?.name
    throw new TypeError(`Cannot ${action} ${name} after a seek to ${position}: ${obstacle}`)
  }

  #warnOfCipher(): void {
    if (!this.#format.isCipher) return
    const message = 'A cipher does not follow a seek. In any mode but ECB, its bytes are now wrong'
    warnOnce('X_SEEK_THROUGH_FILTER', message)
  }

  /** @internal */
  [inspect.custom](): string {
    return this.#inner[inspect.custom]()
  }
}

/** A filter of ours, which can be made afresh after a seek. */
export function renewable(make: (isAtStart: boolean) => TransformFilter, format: Format): Filter {
  return new SeekingFilter(make(true), { ...format, renew: make })
}
