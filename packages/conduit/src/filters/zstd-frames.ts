// Node's zstd decoder stops after the first frame of a write, and takes input that ends within a
// frame for the end. This follows the framing of RFC 8878, so that both can be told.

const FRAME_MAGIC = 0xfd2fb528
const SKIPPABLE_MAGIC = 0x184d2a50
const DICTIONARY_ID_SIZES = [0, 1, 2, 4]
const RLE_BLOCK = 1

const FIELD_SIZES = { magic: 4, skippableSize: 4, descriptor: 1, blockHeader: 3 }

/** Whether a number's first `size` bytes are those of a frame, or of one of the 16 skippable kinds. */
function beginsMagic(value: number, size: number): boolean {
  const range = 256 ** size
  return value === FRAME_MAGIC % range || value - (value % 16) === SKIPPABLE_MAGIC % range
}

export class ZstdFrames {
  #field: keyof typeof FIELD_SIZES = 'magic'
  /** The bytes to pass over before that field, and what has come of the field itself. */
  #skip = 0
  #have = 0
  #value = 0
  #checksumSize = 0
  #sawFrame = false
  /** Set at bytes that begin no frame. */
  isLost = false

  /** Whether the input so far is one or more whole frames. */
  get isWhole(): boolean {
    return this.#sawFrame && this.#isBetweenFrames
  }

  /** The length of the first part of `bytes` that belongs to one frame. */
  advance(bytes: Uint8Array): number {
    let at = 0
    while (at < bytes.length && !this.isLost) {
      if (this.#skip > 0) {
        const step = Math.min(this.#skip, bytes.length - at)
        this.#skip -= step
        at += step
      } else {
        this.#value += (bytes[at++] as number) * 256 ** this.#have++
        this.isLost = this.#field === 'magic' && !beginsMagic(this.#value, this.#have)
        if (this.#have === FIELD_SIZES[this.#field]) this.#endField()
      }
      if (this.#isBetweenFrames) return at
    }
    return bytes.length
  }

  get #isBetweenFrames(): boolean {
    return this.#field === 'magic' && this.#skip === 0 && this.#have === 0 && !this.isLost
  }

  #endField(): void {
    const value = this.#value
    this.#value = this.#have = 0
    if (this.#field === 'magic') {
      this.#sawFrame = true
      this.#field = value === FRAME_MAGIC ? 'descriptor' : 'skippableSize'
    } else if (this.#field === 'skippableSize') {
      this.#skip = value
      this.#field = 'magic'
    } else if (this.#field === 'descriptor') {
      const [sizeFlag, singleSegment] = [value >> 6, (value >> 5) & 1]
      const contentSize = sizeFlag === 0 ? singleSegment : 2 ** sizeFlag
      this.#skip = 1 - singleSegment + (DICTIONARY_ID_SIZES[value & 3] as number) + contentSize
      this.#checksumSize = value & 4
      this.#field = 'blockHeader'
    } else {
      this.#skip = ((value >> 1) & 3) === RLE_BLOCK ? 1 : value >> 3
      if ((value & 1) === 0) return
      this.#skip += this.#checksumSize
      this.#field = 'magic'
    }
  }
}
