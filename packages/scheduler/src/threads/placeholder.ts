// Built as dist/thread-worker.js. The README of 0.1.0 told users to put that file beside their bundle,
// so their build steps need it to exist. Nothing loads it: see launch.ts.
export {}
