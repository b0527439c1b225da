import { inspect } from 'node:util'
import { expect, test } from 'vitest'

/** Tests what console.log shows. `objects` has, by the name that is shown, how to make one and how to change its state. */
export function testSummaries(objects) {
  test.each(Object.keys(objects))('%s is one short line that shows its state', async (name) => {
    const [make, change] = objects[name]
    const made = make()
    const object = made instanceof Promise ? await made : made
    const before = inspect(object)
    await change(object)
    expect(before).toMatch(new RegExp(`^${name} \\{ .{1,100} \\}$`))
    expect(inspect(object)).not.toBe(before)
  })
}
