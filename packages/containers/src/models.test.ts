// Each container beside a plain model, with bad arguments and callbacks that throw.
import {
  ByteRingQueue,
  ConcatBuffer,
  jsonCodec,
  NotifyingByteQueue,
  NotifyingQueue,
  RingQueue,
  SlidingAverage,
  SlidingAverageTime,
  smartEnum,
  TwoWayMap,
} from '@x/containers'
import { expect, test } from 'vitest'
import { range } from '#test-support'
import { boom, checkAgainstModel, throwing } from '#test-support/model.ts'

const mean = (values) => values.length && values.reduce((a, b) => a + b) / values.length

test('RingQueue is a bounded array', () =>
  checkAgainstModel((size) => {
    const max = size + 1
    const ring = new RingQueue(size % 2 ? max : 0, { maxCapacity: max })
    const model = []
    const pushAs = (wrap) => (n) => {
      const start = n % 3
      const fitting = range(n).slice(start, start + max - model.length)
      expect(ring.pushMany(wrap(range(n)), start)).toBe(fitting.length)
      model.push(...fitting)
    }
    return {
      steps: {
        push: (n) => expect(ring.push(n)).toBe(model.length < max && model.push(n) > 0),
        array: pushAs((items) => items),
        set: pushAs((items) => new Set(items)),
        typed: pushAs((items) => Int8Array.from(items)),
        iterator: pushAs((items) => items.values()),
        arrayLike: pushAs((items) => ({ ...items, length: items.length })),
        itself: () => model.push(...model.slice(0, ring.pushMany(ring))),
        pop: () => expect(ring.pop()).toBe(model.shift()),
        popMany: (n) => expect(ring.popMany(n)).toEqual(model.splice(0, n)),
        popAll: () => expect(ring.popMany()).toEqual(model.splice(0)),
        clear: () => ring.clear() ?? model.splice(0),
      },
      refused: [
        ...[undefined, null, 7, {}, Promise.resolve([]), throwing].map((bad) => [
          () => ring.pushMany(bad),
          'items must be an array or an iterable',
        ]),
        ...[-1, 0.5, Number.NaN, '1', [2]].map((bad) => [
          () => ring.pushMany([1], bad),
          'start must',
        ]),
        ...[-1, Number.NaN, 'all', 1n, {}].map((bad) => [() => ring.popMany(bad), 'max must']),
        [() => ring.pushMany({ [Symbol.iterator]: throwing }), boom],
      ],
      compare: () =>
        expect([ring.length, ring.peek(), [...ring]]).toEqual([model.length, model[0], model]),
    }
  }))

test.each(Object.entries({ ByteRingQueue, NotifyingByteQueue }))(
  '%s is an array of byte strings',
  (_, Queue) =>
    checkAgainstModel((size) => {
      const queue = new Queue(8 + size * 4)
      const ring = queue.storage ?? queue
      const model = []
      const pushBy = (push) => (n) => {
        const item = new Uint8Array(n).fill(n + model.length)
        const fits = queue.willFit(n)
        if (model.length === 0) expect(fits).toBe(n + 4 <= queue.totalSpace)
        expect(push(item)).toBe(fits)
        if (fits) model.push(item)
      }
      return {
        steps: {
          push: pushBy((item) => queue.push(item)),
          pushWith: pushBy((item) => queue.pushWith(item.length, (room) => room.set(item))),
          pop: () => expect(queue.pop()).toEqual(model.shift()),
          reload: () => queue.load(queue.save()),
          failingFill(n) {
            const fill = (room) => throwing(room.fill(255))
            if (queue.willFit(n)) expect(() => queue.pushWith(n, fill)).toThrow(boom)
          },
        },
        refused: [
          ...['text', [1], null, new ArrayBuffer(1), Uint16Array.of(1)].flatMap((bad) => [
            [() => queue.push(bad), 'must be a Uint8Array'],
            [() => queue.load(bad), 'must be a Uint8Array'],
            [() => queue.pushWith(1, bad), 'fill must be a function'],
            [() => queue.pushWith(bad, throwing), 'size must be'],
            [() => ring.saveWith(bad), 'store must be a function'],
          ]),
          [() => queue.load(queue.save().subarray(0, -1)), 'truncated'],
          [() => ring.saveWith(throwing), boom],
        ],
        compare() {
          const used = model.reduce((sum, item) => sum + item.length + 4, 0)
          expect([queue.length, queue.usedSpace, [...ring]]).toEqual([model.length, used, model])
        },
      }
    }),
)

test('NotifyingQueue is an array and a list of notifiers', () =>
  checkAgainstModel(() => {
    const json = jsonCodec()
    let decode = json.decode
    const encode = (value) => (typeof value === 'function' ? value() : json.encode(value))
    const queue = new NotifyingQueue(4096, { codec: { encode, decode: (data) => decode(data) } })
    const model = { values: [], waiting: new Set(), suspended: false, calls: [] }
    const calls = []
    const notifiers = range(4).map((id) => () => calls.push(id) && id === 0 && throwing())
    const isAvailable = () => !model.suspended && model.values.length > 0
    function expectWoken(ids, action) {
      for (const id of ids) model.waiting.delete(id)
      model.calls.push(...ids)
      if (ids.includes(0)) expect(action).toThrow(boom)
      else action()
    }
    return {
      steps: {
        push(n) {
          model.values.push(n)
          expectWoken(model.suspended ? [] : [...model.waiting].slice(0, 1), () => queue.push(n))
        },
        pop: () => expect(queue.pop()).toBe(isAvailable() ? model.values.shift() : undefined),
        failingPop() {
          decode = throwing
          if (isAvailable()) expect(() => queue.pop()).toThrow(boom)
          decode = json.decode
        },
        ready(n) {
          const ready = () => expect(queue.ready(notifiers[n % 4])).toBe(!isAvailable())
          model.waiting.add(n % 4)
          expectWoken(isAvailable() ? [n % 4] : [], ready)
        },
        unregister: (n) =>
          expect(queue.unregister(notifiers[n % 4])).toBe(model.waiting.delete(n % 4)),
        toggle() {
          model.suspended = !model.suspended
          if (model.suspended) queue.suspend()
          else expectWoken([...model.waiting], () => queue.resume())
        },
        reload: () =>
          expectWoken(isAvailable() ? [...model.waiting] : [], () => queue.load(queue.save())),
        clear: () => queue.clear() ?? model.values.splice(0),
      },
      refused: [
        [() => queue.push(throwing), boom],
        [() => queue.push(() => 'text'), "The result of the codec's encode must be a Uint8Array"],
        [() => queue.push(1n), 'Cannot encode'],
        [() => queue.ready(), 'A notifier must be a function'],
        [() => queue.willFit({ id: 1 }), 'size must be'],
        [() => queue.load('queue.bin'), 'A snapshot must be a Uint8Array'],
      ],
      compare: () =>
        expect([[...queue.storage].map(json.decode), queue.waiting, calls]).toEqual([
          model.values,
          model.waiting.size,
          model.calls,
        ]),
    }
  }))

test('ConcatBuffer is a list of arrays', () =>
  checkAgainstModel((dimension) => {
    const buffer = new ConcatBuffer(Int32Array, { dimension, maxLength: 40 })
    const slices = []
    const model = []
    const addBy = (add) => (n) => {
      const values = range(n).map((i) => i + model.length)
      if (model.flat().length + n > 40) return expect(() => add(values)).toThrow('maxLength')
      slices.push(add(values))
      model.push(values)
    }
    const spoilt = (get) => Object.defineProperty([0], 0, { get })
    return {
      steps: {
        array: addBy((values) => buffer.add(values)),
        typed: addBy((values) => buffer.add(Int32Array.from(values))),
        reserve: addBy((values) => Object.assign(buffer.reserve(values.length), values)),
        clear: () => buffer.clear() ?? (slices.length = model.length = 0),
      },
      refused: [
        ...[null, undefined, 5, 'text', new Set([1]), new ArrayBuffer(4), new RingQueue(1)].map(
          (bad) => [() => buffer.add(bad), 'must be an array or a typed array'],
        ),
        ...[-1, 0.5, '2', undefined].map((bad) => [() => buffer.reserve(bad), 'length must be']),
        [() => buffer.add([1n]), /BigInt|maxLength/],
        [() => buffer.add(spoilt(throwing)), /boom|maxLength/],
      ],
      compare: () =>
        expect([buffer.length, slices.map((slice) => [...slice])]).toEqual([
          model.flat().length,
          model,
        ]),
    }
  }))

test('the sliding averages are the mean of the end of an array', () =>
  checkAgainstModel((size) => {
    const plain = new SlidingAverage(size + 1)
    const rate = new SlidingAverageTime(size + 1, 500)
    let model = []
    let current = 0
    return {
      steps: {
        add(n) {
          rate.add(n)
          current += n
        },
        push() {
          model = [...model, current].slice(-size - 1)
          expect([plain.push(current), rate.push()]).toEqual([mean(model), mean(model) * 2])
          current = 0
        },
        clear(n) {
          if (n > 1) return
          plain.clear()
          rate.clear()
          model.length = current = 0
        },
      },
      refused: ['5', null, 1n, [1]].flatMap((bad) => [
        [() => plain.push(bad), 'must be a number'],
        [() => rate.add(bad), 'must be a number'],
        [() => Object.assign(rate, { resolution: bad }), 'resolution must be'],
        [() => Object.assign(rate, { outputResolution: 0 }), 'outputResolution must be'],
      ]),
      compare: () =>
        expect([plain.length, plain.average, rate.average, rate.last, rate.current]).toEqual([
          model.length,
          mean(model),
          mean(model) * 2,
          (model.at(-1) ?? 0) * 2,
          current,
        ]),
    }
  }))

test('TwoWayMap and smartEnum are a list of pairs', () =>
  checkAgainstModel((size) => {
    const map = new TwoWayMap()
    let model = []
    return {
      steps: {
        add(n) {
          const [name, code] = [`n${n}`, ((n + size + model.length) % 9) - 3]
          const isTaken = model.some(([key, value]) => key === name || value === code)
          if (isTaken) return expect(() => map.add(name, code)).toThrow('Cannot add')
          map.add(name, code)
          model.push([name, code])
        },
        delete(n) {
          expect(map.delete(`n${n}`)).toBe(model.some(([key]) => key === `n${n}`))
          model = model.filter(([key]) => key !== `n${n}`)
        },
        asEnum(n) {
          if (model.length === 0) return
          const reverse = n % 2 ? model.map(([name, code]) => [code, name]) : []
          const made = smartEnum(Object.fromEntries([...model, ...reverse]))
          expect([...made]).toEqual(model)
          expect(made.nameOf(n - 3)).toBe(model.find(([, code]) => code === n - 3)?.[0])
          expect(made.max).toBe(Math.max(...model.map(([, code]) => code)))
        },
      },
      refused: [
        [() => new TwoWayMap({ http: 80 }), 'entries must be a list of pairs'],
        [() => new TwoWayMap(['http', 'https']), 'An entry must be a [key, value] pair'],
        [() => new TwoWayMap([{ key: 1 }]), 'An entry must be a [key, value] pair'],
        [() => new TwoWayMap({ [Symbol.iterator]: throwing }), boom],
        [() => smartEnum(map), 'members must be an array or a plain object'],
        [() => smartEnum(Array(1)), 'A name must be a string'],
        [() => smartEnum({ up: 'UP' }), 'The code of "up" must be an integer'],
        [() => smartEnum({ 1: 'one' }), 'must be more than digits'],
      ],
      compare() {
        expect([map.size, [...map]]).toEqual([model.length, model])
        expect(model.map(([name, code]) => [map.keyOf(code), map.get(name)])).toEqual(model)
      },
    }
  }))
