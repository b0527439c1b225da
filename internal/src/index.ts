export * from './check.js'
export * from './destroy-stream.js'
export * from './summary.js'
export * from './warn.js'
