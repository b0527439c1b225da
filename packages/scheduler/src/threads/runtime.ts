// Where another runtime differs from Node. Nothing else in this package asks which one it is on.
import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads'

/**
 * Takes a message straight off the port, which saves an event. On Deno that would overtake the
 * message whose event is already on its way, so there every message waits for its event.
 */
export function takeMessage<T>(port: MessagePort): { message: T } | undefined {
  return 'Deno' in globalThis ? undefined : receiveMessageOnPort(port)
}
