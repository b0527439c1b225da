// Which code is cancelled, and which errors say no more than that.
import { CancelledError } from '../errors.js'
import type { TaskNode } from './task-node.js'

/** Also ends a cycle of causes. */
const MOST_CAUSES = 32

/** Whether code that runs in `node` is cancelled. Code that outlives a cancelled task still is. */
export function isCancelledIn(node: TaskNode | undefined): node is TaskNode {
  if (node === undefined || node.cancellation === undefined) return false
  return node.outcome === undefined || node.outcome === 'cancelled'
}

/** The error for a wait that begins in `node`, if it is cancelled. */
export function cancellationIn(node: TaskNode | undefined): CancelledError | undefined {
  if (!isCancelledIn(node)) return undefined
  if (node.outcome === undefined) return node.cancellation
  return new CancelledError(
    node.cancellation?.cause,
    `Cancelled: this code outlived task "${node.name}", which was cancelled. Run work that must go on in outsideTask`,
  )
}

/** An error, then its cause, and so on. */
export function causes(error: unknown): unknown[] {
  const chain: unknown[] = []
  for (let link = error; link != null && chain.length < MOST_CAUSES; link = (link as Error).cause)
    chain.push(link)
  return chain
}

/** The words of Node, of the web platform and of axios for an operation that a signal ended. */
function saysAborted(error: unknown): boolean {
  const { name, code } = error as NodeJS.ErrnoException
  return name === 'AbortError' || code === 'ERR_CANCELED'
}

/** `node:http` ends a response this way both for a signal and for a peer that hangs up. */
function isCutResponse(error: unknown): boolean {
  const { code, message } = error as NodeJS.ErrnoException
  return code === 'ECONNRESET' && message === 'aborted'
}

function handedOutSignal(node: TaskNode | undefined): boolean {
  while (node?.cancellation && !node.extras?.controller) node = node.parent
  return node?.cancellation !== undefined
}

/** Whether `error` says no more than that `node` was cancelled, in our words or another library's. */
export function stemsFromCancellation(node: TaskNode, error: unknown): boolean {
  const { cancellation } = node
  if (cancellation === undefined || error === undefined || error === null) return false
  if (saysAborted(error) || (isCutResponse(error) && handedOutSignal(node))) return true
  if (causes(error).some((link) => link === cancellation || link === cancellation.cause))
    return true
  // `await using` throws this when its body and its disposal were both cancelled.
  const { name, error: inDispose, suppressed } = error as SuppressedError
  return (
    name === 'SuppressedError' &&
    stemsFromCancellation(node, inDispose) &&
    stemsFromCancellation(node, suppressed)
  )
}

/** Whether `error` tells of work that a cancellation or a time limit cut short, whoever's it was. */
export function wasCutShort(error: unknown): boolean {
  return causes(error).some((link) => {
    const { name, suppressed } = link as SuppressedError
    if (name === 'SuppressedError') return wasCutShort(suppressed)
    return name === 'TimeoutError' || saysAborted(link)
  })
}
