import { library } from '../tsup.base.js'

// Without bundling, each contender loads only its own library, and helpers can be found by path.
export default {
  ...library(),
  entry: ['src/**/*.ts', '!src/**/*.test.ts'],
  bundle: false,
  dts: false,
}
