import { PassThrough } from 'node:stream'
import { ByteBuffer, copy } from '@x/buffer'
import { expect, test } from 'vitest'

test('copy refuses a wrong end before it moves a byte', async () => {
  const buffer = new ByteBuffer(8).append('abc')
  await expect(copy(buffer, new PassThrough())).rejects.toThrow('The sink must have a write method')
  await expect(copy(new PassThrough(), buffer)).rejects.toThrow(
    'The source must have a read method',
  )
  await expect(copy(buffer, buffer)).rejects.toThrow('into itself')
  expect(`${buffer}`).toBe('abc')
})
