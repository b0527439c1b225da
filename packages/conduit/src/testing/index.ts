export { type AwkwardOptions, type AwkwardSink, awkwardSink, awkwardSource } from './awkward.js'
export { type ConformanceCase, type ConformanceTarget, conformance } from './conformance.js'
