import { buffer } from 'node:stream/consumers'
import { MemoryConduit, recode } from '@x/conduit'
import { awkwardSource } from '@x/conduit/testing'
import { lines } from '@x/reader'
import { describe, expect, test } from 'vitest'
import { chunked, collect, range } from '#test-support'

const hex = (digits) => Buffer.from(digits.replaceAll(' ', ''), 'hex')

const READERS = {
  lines: async (data, step, encoding, invalid) =>
    (await collect(lines(chunked(data, [step]), { encoding, invalid }))).join('\n'),
  async recode(data, step, encoding, invalid) {
    const source = awkwardSource(data, { step })
    const conduit = new MemoryConduit()
      .attach({ read: (into) => source.read(into) })
      .attach(recode(encoding, { invalid }), { side: 'input' })
    return String(await buffer(conduit))
  },
}

describe.each(Object.entries(READERS))('%s', (_, read) => {
  test.each([
    ['windows-949', 'b0a1 8141 8c63 b9e6 c652 a2e6 a2e7', '가갂똠방힣€®'],
    ['euc-kr', 'c9a1', '\ue000'],
    ['big5', 'a4a4 c6a1 c6e7 c7f2 c7f9 c875 a3e0 8140', '中①ぁヶЁя␡\ueeb8'],
    ['shift_jis', '93fa 1a 1c 7f 80 b1 8740', '日\x1a\x1c\x7f\x80ｱ①'],
    ['euc-jp', 'c6fc 8eb1 8fb0a1 8ff3a1', '日ｱ丂ⅰ'],
    ['gbk', 'd6d0 80 81308130 9439fc36 8431a437', '中€\x80😀\ufffd'],
    ['iso-2022-jp', '1b2442 467c 1b284a 5c 1b2849 31 1b2442 467c 0a 41', '日¥ｱ日\nA'],
  ])('reads %s, however it is cut', async (encoding, digits, expected) => {
    for (const step of [1, 2, 3, 100])
      expect(await read(hex(digits), step, encoding, 'throw')).toBe(expected)
  })

  test.each([
    ['euc-kr', '81 2c 80 c653 b0a1 b0', '?,??S가?'],
    ['big5', '8740 fefe ff a4a4', '?@??中'],
    ['shift_jis', '93 22 a0 93fa', '?"?日'],
    ['euc-jp', '93 2c 8fb0 2c 8ee0 8fb0', '?,?,??'],
    ['gb18030', '8130 2c 813081 2c 8431a530 813081', '?0,?0?,??'],
    ['iso-2022-jp', '1b24 41 80 1b2442 46 0a 41 1b2842 1b2842 1b', '?$A??\nA??'],
  ])('only the bad bytes of %s are invalid', async (encoding, digits, expected) => {
    for (const step of [1, 2, 3, 100]) {
      const text = await read(hex(digits), step, encoding, 'replace')
      expect(text.replaceAll('\ufffd', '?')).toBe(expected)
      await expect(read(hex(digits), step, encoding, 'throw')).rejects.toThrow('not valid')
    }
  })

  test('Korean has every syllable once', async () => {
    const pairs = range(0x8000).flatMap((i) => [0x80 + (i >> 8), i & 0xff, 10])
    const text = await read(Buffer.from(pairs), 4096, 'euc-kr', 'replace')
    const syllables = text.match(/[가-힣]/g)
    expect([syllables.length, new Set(syllables).size]).toEqual([11_172, 11_172])
  })
})
