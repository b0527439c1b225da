import * as channels from '@x/channels'
import { diskChannel } from '@x/channels/disk'
import { redisChannel } from '@x/channels/redis'
import { openThreadChannel, threadChannel } from '@x/channels/threads'
import { collect, tempDir } from '#test-support'
import { disposed, each, nothing, testEveryCall, waiting } from '#test-support/every-call'
import { placesOnRedis } from './durable/stores.fixture.mjs'

const MESSAGE = new Uint8Array(20)
const disk = async (o) => disposed(await diskChannel({ dir: tempDir(), ...o }))
const newPlace = placesOnRedis()
const redis = async (o) => disposed(await redisChannel({ ...(await newPlace()), ...o }))

/** Each kind of local channel here is full with one message. */
function channelCalls(kind, open) {
  const receiving = (call) => async (o) => {
    const channel = await open()
    await waiting(
      () => call(channel, o),
      () => channel.send(MESSAGE),
    )
  }
  const sending = (call) => async (o) => {
    const channel = await open()
    await channel.send(MESSAGE)
    await waiting(
      () => call(channel, o),
      () => channel.receive(),
    )
  }
  return {
    [`Sender.send ${kind}`]: sending((one, o) => one.send(MESSAGE, o)),
    [`Sender.sendMany ${kind}`]: sending((one, o) => one.sendMany([MESSAGE], o)),
    [`Receiver.receive ${kind}`]: receiving((one, o) => one.receive(o)),
    [`Receiver.receiveMany ${kind}`]: receiving((one, o) => one.receiveMany(2, o)),
    [`Receiver.values ${kind}`]: receiving((one, o) => one.values(o).next()),
    [`Receiver.batches ${kind}`]: receiving((one, o) => one.batches(2, { linger: 1, ...o }).next()),
  }
}

function durableCalls(kind, open) {
  const calls = {
    'DurableChannel.claim': (jobs, o) => jobs.claim(o),
    'DurableChannel.claimMany': (jobs, o) => jobs.claimMany(1, o),
    'DurableChannel.send': (jobs, o) => jobs.send(MESSAGE, o),
    'DurableChannel.sendMany': (jobs, o) => jobs.sendMany([MESSAGE], o),
    'DurableChannel.work': (jobs, o) => jobs.close().then(() => jobs.work(nothing, o)),
    'DurableChannel.stats': (jobs, o) => jobs.stats(o),
    'Delivery.bury': async (jobs, o) => (await jobs.claim()).bury('why', o),
    'DurableChannel.count': (jobs, o) => jobs.count(o),
    'DurableChannel.deadLetters': (jobs, o) => jobs.deadLetters(1, o),
    'DurableChannel.resendDeadLetters': (jobs, o) => jobs.resendDeadLetters([], o),
    'DurableChannel.deleteDeadLetters': (jobs, o) => jobs.deleteDeadLetters([], o),
    ...each('ack retry release', (verdict) => [
      `Delivery.${verdict}`,
      async (jobs, o) => (await jobs.claim())[verdict](o),
    ]),
  }
  const withMessage = (call) => async (o) => {
    const jobs = await open()
    await jobs.send(MESSAGE)
    await call(jobs, o)
  }
  const entries = Object.entries(calls).map(([name, call]) => [
    `${name} ${kind}`,
    withMessage(call),
  ])
  return { ...channelCalls(kind, open), ...Object.fromEntries(entries) }
}

function fullBroadcast(call) {
  const all = channels.broadcast(1)
  const subscriber = all.subscribe()
  all.trySend(1)
  return waiting(
    () => call(all),
    () => subscriber.receive(),
  )
}

const CALLS = {
  ...channelCalls('local', () => channels.channel(1)),
  ...channelCalls('thread', () => threadChannel({ size: 32 })),
  ...durableCalls('disk', disk),
  ...durableCalls('redis', redis),
  'Sender.send broadcast': (o) => fullBroadcast((all) => all.send(2, o)),
  'Sender.sendMany broadcast': (o) => fullBroadcast((all) => all.sendMany([2], o)),
  channel: (o) => channels.channel(1, o),
  broadcast: (o) => channels.broadcast(1, o),
  channelFrom: (o) => collect(channels.channelFrom([1], 1, o)),
  merge: (o) => collect(channels.merge([channels.channelFrom([1])], o)),
  select: (o) => channels.select([channels.onTimeout(1, nothing)], { biased: true, ...o }),
  mailbox: channels.mailbox,
  spawn: (o) => channels.spawn(nothing, { capacity: 1, ...o }).task,
  'Mailbox.spawn': (o) => channels.mailbox().spawn(nothing, { link: true, ...o }).task,
  'Address.send': (o) => channels.mailbox().address.send(1, o),
  'Mailbox.receive'(o) {
    const box = channels.mailbox()
    box.address.trySend(1)
    return box.receive({ timeout: 1000, ...o })
  },
  threadChannel,
  openThreadChannel: (o) => openThreadChannel(threadChannel().handle, o),
  diskChannel: disk,
  'DiskChannel.browse': async (o) => collect((await disk()).browse(o)),
  'redisChannel redis': redis,
}

testEveryCall('channels', CALLS)
