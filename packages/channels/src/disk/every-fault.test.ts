import fs from 'node:fs'
import { join, relative, sep } from 'node:path'
import { diskChannel } from '@x/channels/disk'
import { map } from '@x/scheduler'
import { expect, test } from 'vitest'
import { collect, range, tempDir } from '#test-support'
import { skipUnderWine } from '#test-support/systems'
import { codec, logsOf, systemError } from './channel.fixture.mjs'
import { ERROR_CODES, SimulatedDisk } from './simulated-disk.fixture.mjs'

const DAY = 86_400_000

/** A program that repeats a call which has failed. The second try has to succeed. */
class Program {
  reports = []
  jobs

  constructor(dir, options, fault) {
    this.options = { dir, codec, maxDeliveries: 1, maxBytes: 900, ...options }
    this.options.onError = (error) => this.reports.push(error)
    this.fault = fault
  }

  async open() {
    this.jobs = await diskChannel(this.options).catch((error) => {
      this.#expectFault(error)
      return diskChannel(this.options)
    })
  }

  leave() {
    return this.jobs.disconnect().catch((error) => this.#expectFault(error))
  }

  async call(action) {
    try {
      return await action(this.jobs)
    } catch (error) {
      this.#expectFault(error)
      if (error.message.includes('a sync failed')) {
        expect(['sync', 'close']).toContain(this.fault.call)
        await this.leave()
        await this.open()
      }
      return await action(this.jobs, error)
    }
  }

  send(values, options) {
    return this.call((jobs, error) => jobs.sendMany(error?.unsent ?? values, options))
  }

  async receiveAll() {
    const got = []
    while ((await this.jobs.count()) > 0)
      got.push(...(await this.call((jobs) => jobs.receiveMany(9))))
    return got
  }

  damage() {
    return this.reports
      .filter(({ code }) => code === 'ERR_DISK_DAMAGED')
      .map(({ message }) => message)
  }

  #expectFault(error) {
    if (!this.fault.call || !/^ERR_DISK_(FAILED|FULL)$/.test(error.code)) throw error
  }
}

/** Each sets its folder up, calls `arm` from where a call may fail, and checks the outcome. */
const LIVES = {
  async 'sending, reopening and receiving'(program, arm) {
    await program.open()
    arm()
    await program.send([0, 1, 2])
    await program.leave()
    await program.open()
    expect(await program.receiveAll()).toEqual([0, 1, 2])
    expect(program.damage()).toEqual([])
  },

  async 'sending without syncs, and closing'(program, arm) {
    program.options.sync = false
    await program.open()
    arm()
    await program.send([0, 1, 2])
    await program.call((jobs) => jobs.close())
    await program.leave()
    await program.open()
    arm(false)
    await expect(program.jobs.send(3)).rejects.toThrow('closed')
    expect([await collect(program.jobs), program.damage()]).toEqual([[0, 1, 2], []])
  },

  async 'burying and resending'(program, arm) {
    await program.open()
    await program.send([0, 1])
    await (await program.jobs.claim()).retry()
    arm()
    expect(await program.receiveAll()).toEqual([1])
    expect(await program.call((jobs) => jobs.deadLetters(9))).toMatchObject([{ id: '0' }])
    await program.call((jobs) => jobs.resendDeadLetters(['0']))
    arm(false)
    // A resend that failed after its send has left the letter too, so it comes twice.
    expect(new Set(await program.receiveAll())).toEqual(new Set([0]))
    expect([await program.jobs.deadLetters(9), program.damage()]).toEqual([[], []])
  },

  async 'delaying, retrying and repacking'(program, arm) {
    Object.assign(program.options, { maxDeliveries: 5, maxBytes: 2400 })
    await program.open()
    await program.send([0])
    arm()
    await program.send([1, 2], { delay: 1 })
    await program.send([3], { delay: DAY })
    let hasRetried = false
    const got = []
    // Opening again after a failed sync releases the delivery, so each try claims its own.
    let delivery
    const step = async (jobs) => {
      if (!delivery || delivery.signal.aborted) delivery = await jobs.claim()
      if (delivery.value === 0 && !hasRetried) {
        await delivery.retry({ delay: 1 })
        hasRetried = true
      } else {
        await delivery.ack()
        got.push(delivery.value)
      }
    }
    while (got.length < 3) await program.call(step)
    await program.leave()
    await program.open()
    arm(false)
    expect(got.sort()).toEqual([0, 1, 2])
    expect(await program.jobs.stats()).toMatchObject({ ready: 0, delayed: 1 })
    expect(await collect(program.jobs.browse())).toMatchObject([{ value: 3 }])
    expect(program.damage()).toEqual([])
  },

  async 'passing damage'(program, arm) {
    await program.open()
    await program.send([0, 1])
    await program.leave()
    const [path] = logsOf(program.options.dir)
    fs.writeFileSync(path, fs.readFileSync(path).fill(7, 30, 31))
    await program.open()
    arm()
    expect(await program.receiveAll()).toEqual([1])
    arm(false)
    expect(program.damage()).toEqual([expect.stringMatching(/^Message 0 cannot be read/)])
    const letters = await program.jobs.deadLetters(9)
    expect(letters.length > 0 || fs.existsSync(`${path}.damaged`)).toBe(true)
  },
}

test.each(Object.keys(LIVES))(
  'whichever file call fails with whichever code, nothing is lost in %s',
  async (name) => {
    skipUnderWine('its thousands of runs take too long under Wine')
    const root = tempDir()
    using disk = new SimulatedDisk(root)
    disk.tracksSites = false
    /** Several lives run at once, each in a folder of its own. */
    const watchers = new Map()
    disk.onCall = (call, path) => watchers.get(relative(root, path).split(sep)[0])?.(call)

    /** Fails the `nth` call of that name, and gives the names of all calls. */
    async function live({ call, nth, code }) {
      const folder = `${call}-${nth}-${code}`
      const [fault, calls] = [{}, []]
      const watch = (made) => {
        calls.push(made)
        if (made !== call || calls.filter((one) => one === call).length !== nth + 1) return
        fault.call = call
        throw systemError(code)
      }
      await fs.promises.mkdir(join(root, folder))
      const program = new Program(join(root, folder, 'jobs'), {}, fault)
      try {
        await LIVES[name](program, (isOn = true) => watchers.set(folder, isOn ? watch : undefined))
      } catch (cause) {
        throw new Error(`With ${code} from ${call} number ${nth}: ${cause.message}`, { cause })
      } finally {
        await program.leave()
      }
      return calls
    }

    const calls = await live({})
    const faults = Object.entries(ERROR_CODES).flatMap(([call, codes]) =>
      range(calls.filter((one) => one === call).length).flatMap((nth) =>
        codes.map((code) => ({ call, nth, code })),
      ),
    )
    expect(faults.length).toBeGreaterThan(100)
    await map(faults, live, { concurrency: 8 })
  },
  300_000,
)
