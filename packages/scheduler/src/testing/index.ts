export { type ExploreOptions, explore, SeedError } from './explore.js'
export { TestScheduler } from './test-scheduler.js'
