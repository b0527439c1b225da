import { checkFunction } from '@x/internal'
import { WEIGHTS } from './budget.js'
import { type Codec, checkCodec, define, type Halves } from './codec.js'
import { refuse } from './ranges.js'
import { isStackOverflow, type Readable, type Reader } from './reader.js'

export function dependent<H, B>(
  head: Halves<H>,
  bodyOf: (head: H) => Halves<B>,
): Codec<{ head: H; body: B }> {
  checkCodec('The head', head)
  checkFunction('The second argument', bodyOf)
  const codecFor = (value: H): Halves<B> => checkCodec('What the function gives', bodyOf(value))

  /** A head that asks for the impossible, such as a count of -1, is a fault of the data. */
  function codecAfter(value: H, reader: Reader, start: number): Halves<B> {
    try {
      return codecFor(value)
    } catch (error) {
      if (!(error instanceof RangeError) || isStackOverflow(error)) throw error
      return reader.refuse('a head', reader.offset - start, error.message)
    }
  }

  /** It has no parts, so a walk gives its value. */
  const wholeHead: Readable<H> = { read: (reader) => head.read(reader) }

  return define<{ head: H; body: B }>(
    {
      read(reader) {
        const start = reader.offset
        const value = head.read(reader)
        reader.budget.spend(WEIGHTS.object + 2)
        // The function may give this very codec, so a body counts as a level of nesting.
        return { head: value, body: reader.nested(codecAfter(value, reader, start)) }
      },
      write(writer, record) {
        if (typeof record !== 'object' || record === null)
          refuse('a head and its body', 'record', 'an object with head and body', record)
        head.write(writer, record.head)
        codecFor(record.head).write(writer, record.body)
      },
    },
    function* (reader) {
      const { budget, buffer, offset: start } = reader
      const { left } = budget
      let value = yield head
      if (value === undefined) {
        // The head came in pieces, of which the walk kept no value. Now it is read once more, whole.
        buffer.skip(start - reader.offset)
        budget.left = left
        value = yield wholeHead
      }
      budget.descendInWalk()
      yield codecAfter(value as H, reader, start)
      budget.depth--
    },
  )
}
