// Work that is easily made quadratic. It has no peer: what counts is its cost at ten times the size.
import { type Case, context, ours, type SetUp, times } from '../case.js'

const PACKET = 1460
const PAIR = '5\r\nhello\r\n'

const largeRecord =
  (pieceSize: number): SetUp =>
  async ({ size }) => {
    const { codecs, Reader } = await import('@x/reader')
    const List = codecs.array(codecs.string)
    const bytes = List.encode(times(size, () => 'abcdefgh'))
    const step = Math.min(pieceSize, bytes.length)
    const pieces = times(Math.ceil(bytes.length / step), (i) =>
      bytes.subarray(i * step, (i + 1) * step),
    )
    return async () =>
      (await new Reader(step < bytes.length ? pieces : bytes).next(List))?.length ?? 0
  }

type Input = import('@x/buffer').BufferedInput

const alternating =
  (read: (input: Input, reader: typeof import('@x/reader')) => Promise<number>): SetUp =>
  async ({ size }) => {
    const [{ BufferedInput, ByteBuffer, EOF }, reader] = await Promise.all([
      import('@x/buffer'),
      import('@x/reader'),
    ])
    const bytes = Buffer.from(PAIR.repeat(size))
    return () => {
      const data = new ByteBuffer(bytes)
      return read(new BufferedInput({ read: async (into) => data.takeInto(into) || EOF }), reader)
    }
  }

export const growthCases: Case[] = [
  {
    name: 'record-in-pieces',
    title: 'A record of 100,000 strings, in pieces of 1,460 bytes',
    unit: 'ns CPU',
    size: 100_000,
    expect: (size) => size,
    tenfold: true,
    contenders: { ours: ours(largeRecord(PACKET)), 'ours, whole': context(largeRecord(Infinity)) },
  },
  {
    name: 'lockstep',
    title: 'Lockstep: a line, then a binary body, 20,000 times',
    unit: 'ns CPU',
    size: 20_000,
    expect: (size) => size * 7,
    tenfold: true,
    contenders: {
      ours: ours(
        alternating(async (input, { lines }) => {
          let sum = 0
          for await (const line of lines(input))
            sum += (await input.readExactly(Number(line) + 2)).length
          return sum
        }),
      ),
      '`BufferedInput.scan`, with no decoding': context(
        alternating(async (input) => {
          let sum = 0
          while (await input.scan((bytes) => bytes.indexOf(10) + 1 || -1))
            sum += (await input.readExactly(7)).length
          return sum
        }),
      ),
    },
  },
]
