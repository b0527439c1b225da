export { type AwkwardOptions, type AwkwardSink, awkwardSink, awkwardSource } from './awkward.js'
export type { OpenedSilent, OpenedSink } from './conformance.js'
export { type ConformanceCase, type ConformanceTarget, conformance } from './conformance.js'
export type { OpenedFailing, OpenedWatched } from './endings.js'
