// Where another runtime differs from Node. Nothing else in this package asks which one it is on, so
// a workaround is easily removed when its runtime is mended.
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads'

const isNode = (): boolean => !process.versions.bun && !process.versions.deno

/** Bun never calls an async hook, and Deno does not tell the hook what is calling back. */
export const HAS_ASYNC_HOOKS = /* @__PURE__ */ isNode()

/** From Node 24 on, an async context is a map of all stores, which is copied to change one. */
export const COPIES_STORES = /* @__PURE__ */ (() =>
  isNode() && Number.parseInt(process.versions.node, 10) >= 24)()

/**
 * Takes a message straight off the port, which saves an event. On Deno that would overtake the
 * message whose event is already on its way, so there every message waits for its event.
 */
export function takeMessage<T>(port: MessagePort): { message: T } | undefined {
  return 'Deno' in globalThis ? undefined : receiveMessageOnPort(port)
}
