import { type Case, floor, ours, peer, sumTo, times } from '../case.js'

/** Records are written and read back in blocks of this many, in one buffer. */
const BLOCK = 1000
const DEPTH = 100_000

interface Event {
  id: number
  score: number
  active: boolean
  name: string
  tags: number[]
}

const EVENTS: Event[] = times(BLOCK, (id) => ({
  id,
  score: id + 0.5,
  active: id % 2 === 0,
  name: `user-${id}`,
  tags: [1, 2, 3],
}))
const eventSum = ({ id, tags, name }: Event): number => id + tags.length + Math.min(name.length, 1)

function messages(size: number, roundTrip: (event: Event) => Event): () => number {
  return () => {
    let sum = 0
    for (let i = 0; i < size; i++) sum += eventSum(roundTrip(EVENTS[i % BLOCK] as Event))
    return sum
  }
}

function inBlocks(size: number, block: () => number): () => number {
  return () => {
    let sum = 0
    for (let done = 0; done < size; done += BLOCK) sum += block()
    return sum
  }
}

const blocksOf = (size: number): number => Math.ceil(size / BLOCK)

/** Fills the queue to its depth, keeps it there, and empties it. */
function ringJob(
  size: number,
  push: (item: Buffer) => unknown,
  pop: () => Uint8Array | undefined,
): () => number {
  return () => {
    const item = Buffer.alloc(64)
    let sum = 0
    for (let i = 0; i < size + DEPTH; i++) {
      item[63] = i & 1
      if (i < size) push(item)
      if (i >= DEPTH) sum += (pop() as Uint8Array)[63] as number
    }
    return sum
  }
}

export const byteCases: Case[] = [
  {
    name: 'record',
    headline: 'Binary records',
    title: 'Write and read a u32, f64, u16 record',
    unit: 'ns CPU',
    size: 5_000_000,
    expect: (size) => blocksOf(size) * sumTo(BLOCK) * 2.5,
    contenders: {
      ours: ours(async ({ size }) => {
        const [{ ByteBuffer }, { Reader, Writer }] = await Promise.all([
          import('@x/buffer'),
          import('@x/reader'),
        ])
        const buffer = new ByteBuffer(BLOCK * 14)
        const [writer, reader] = [new Writer(buffer), new Reader(buffer)]
        return inBlocks(size, () => {
          let sum = 0
          buffer.clear()
          for (let i = 0; i < BLOCK; i++)
            writer
              .u32(i)
              .f64(i / 2)
              .u16(i)
          for (let i = 0; i < BLOCK; i++) sum += reader.u32() + reader.f64() + reader.u16()
          return sum
        })
      }),
      'smart-buffer': peer(async ({ size }) => {
        const buffer = (await import('smart-buffer')).SmartBuffer.fromSize(BLOCK * 14)
        return inBlocks(size, () => {
          let sum = 0
          buffer.clear()
          for (let i = 0; i < BLOCK; i++)
            buffer
              .writeUInt32LE(i)
              .writeDoubleLE(i / 2)
              .writeUInt16LE(i)
          for (let i = 0; i < BLOCK; i++)
            sum += buffer.readUInt32LE() + buffer.readDoubleLE() + buffer.readUInt16LE()
          return sum
        })
      }),
      DataView: floor(async ({ size }) => {
        const view = new DataView(new ArrayBuffer(BLOCK * 14))
        return inBlocks(size, () => {
          let sum = 0
          for (let i = 0, at = 0; i < BLOCK; i++, at += 14) {
            view.setUint32(at, i, true)
            view.setFloat64(at + 4, i / 2, true)
            view.setUint16(at + 12, i, true)
          }
          for (let at = 0; at < BLOCK * 14; at += 14) {
            sum +=
              view.getUint32(at, true) +
              view.getFloat64(at + 4, true) +
              view.getUint16(at + 12, true)
          }
          return sum
        })
      }),
    },
  },
  {
    name: 'codec',
    title: 'Encode and decode a five-field message',
    unit: 'ns CPU',
    size: 1_000_000,
    expect: (size) => Math.floor(size / BLOCK) * sumTo(BLOCK) + sumTo(size % BLOCK) + size * 4,
    targets: [{ peer: 'avsc', 20: 1.2, 24: 2.5 }],
    contenders: {
      ours: ours(async ({ size }) => {
        const { codecs: c } = await import('@x/reader')
        const codec = c.struct({
          id: c.u32,
          score: c.f64,
          active: c.bool,
          name: c.string,
          tags: c.array(c.i32),
        })
        return messages(size, (event) => codec.decode(codec.encode(event)))
      }),
      avsc: peer(async ({ size }) => {
        const types = {
          id: 'int',
          score: 'double',
          active: 'boolean',
          name: 'string',
          tags: { type: 'array', items: 'int' },
        } as const
        const fields = Object.entries(types).map(([name, type]) => ({ name, type }))
        const type = (await import('avsc')).default.Type.forSchema({
          type: 'record',
          name: 'Event',
          fields,
        })
        return messages(size, (event) => type.fromBuffer(type.toBuffer(event)))
      }),
      msgpackr: peer(async ({ size }) => {
        const packr = new (await import('msgpackr')).Packr({ structures: [] })
        return messages(size, (event) => packr.unpack(packr.pack(event)))
      }),
    },
  },
  {
    name: 'ring',
    title: 'Ring queue, 64-byte items, 100,000 deep',
    unit: 'ns CPU',
    size: 4_000_000,
    expect: (size) => size >> 1,
    contenders: {
      ours: ours(async ({ size }) => {
        const ring = new (await import('@x/containers')).ByteRingQueue((DEPTH + 2) * 68)
        return ringJob(
          size,
          (item) => ring.push(item),
          () => ring.pop(),
        )
      }),
      'denque with a copy': peer(async ({ size }) => {
        const queue = new (await import('denque')).default<Buffer>()
        return ringJob(
          size,
          (item) => queue.push(Buffer.from(item)),
          () => queue.shift(),
        )
      }),
    },
  },
]
