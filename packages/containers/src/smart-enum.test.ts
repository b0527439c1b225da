import { smartEnum, TwoWayMap } from '@x/containers'
import { expect, test } from 'vitest'

test("Ocean's examples: lookup both ways, membership and iteration", () => {
  const Commands = smartEnum({ first: 1, second: 2 })
  expect([Commands.nameOf(Commands.codes.first), Commands.codeOf('first')]).toEqual(['first', 1])
  expect([Commands.isCode(1), Commands.isName('first'), Commands.isName('third')]).toEqual([
    true,
    true,
    false,
  ])
  expect([...Commands]).toEqual([
    ['first', 1],
    ['second', 2],
  ])
  expect([...smartEnum(['first', 'second'])]).toEqual([
    ['first', 0],
    ['second', 1],
  ])
})

test('knows its order, length and range', () => {
  const Level = smartEnum({ high: 9, low: -2, mid: 4 })
  expect([Level.names, Level.length, Level.min, Level.max]).toEqual([
    ['high', 'low', 'mid'],
    3,
    -2,
    9,
  ])
  expect(['mid', -2, 'none', '9'].map(Level.indexOf)).toEqual([2, 1, -1, -1])
})

test('any name can be a member, and none matches by accident', () => {
  const odd = ['length', 'constructor', '__proto__']
  const [Odd, Plain] = [smartEnum(odd), smartEnum(['a'])]
  expect([Odd.length, odd.map((name) => Odd.codes[name]), odd.map(Odd.codeOf)]).toEqual([
    3,
    [0, 1, 2],
    [0, 1, 2],
  ])
  expect(odd.filter((name) => Plain.isName(name) || name in Plain.codes)).toEqual([])
})

test.each([
  [['a', 'a'], "Cannot add 'a': it is there already"],
  [{ a: 1, b: 1 }, "Cannot add 'b': 1 belongs to 'a'"],
  [{ a: 0.5 }, 'The code of "a" must be an integer'],
  [{ b: 1, 404: 2 }, 'must be more than digits'],
  [[], 'must have a member'],
])('refuses %j', (members, message) => {
  expect(() => smartEnum(members)).toThrow(message)
})

test('a TwoWayMap frees both sides on delete', () => {
  const map = new TwoWayMap([['a', 1]])
  expect([map.keyOf(1), map.delete('a'), map.hasValue(1), map.add('b', 1).size]).toEqual([
    'a',
    true,
    false,
    1,
  ])
})

test('takes a numeric TypeScript enum', () => {
  enum Status {
    Missing = 404,
    Unknown = -1,
    Ok = 200,
  }
  const made = smartEnum(Status)
  expect([made.names, made.nameOf(-1)]).toEqual([['Missing', 'Unknown', 'Ok'], 'Unknown'])
})
