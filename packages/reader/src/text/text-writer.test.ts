import { BufferOverflowError } from '@x/buffer'
import { TextWriter } from '@x/reader'
import { expect, test } from 'vitest'

test('print formats only when it is given values', () => {
  expect(`${new TextWriter().print('100%% of %s').buffer}`).toBe('100%% of %s')
  expect(`${new TextWriter().print('%d%% of %s', 5, 'é %d').buffer}`).toBe('5% of é %d')
})

test.each([
  [' ', 'kg', '1kg 2'],
  [' ', ' and ', '1 and 2'],
  [' ', '\r\n', '1\r\n2'],
  [' ', '', '1 2'],
  [',', ' kg ', '1 kg ,2'],
  [',', ',,', '1,,2'],
])('with the separator %j, a token after the text %j stays apart', (separator, text, expected) => {
  const writer = new TextWriter(undefined, { separator })
  expect(`${writer.write(1).print(text).write(2).buffer}`).toBe(expected)
})

test('a print that is empty or fails changes nothing', () => {
  const writer = new TextWriter(new Uint8Array(4))
  expect(() => writer.print(undefined)).toThrow('text must be a string, got undefined')
  expect(() => writer.print('too long')).toThrow(BufferOverflowError)
  expect(`${writer.print('').write(1).buffer}`).toBe('1')
})

test('write points to print for text with spaces', () => {
  expect(() => new TextWriter().write('two words')).toThrow('For free text, use print')
})

test('a write of no values, or of one that is no token, changes nothing', () => {
  const writer = new TextWriter().write()
  for (const value of [null, undefined, {}])
    expect(() => writer.write(1, value)).toThrow('A token must be a number, a bigint')
  expect(`${writer.write(1).write().write(2).buffer}`).toBe('1 2')
})

test('a token stays apart from printed text, and starts a new line without a separator', () => {
  expect(`${new TextWriter().print('x').write(1).newline().write(2).buffer}`).toBe('x 1\n2')
})
