import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { vi } from 'vitest'
import { freePort } from '../scripts/workspace.js'
import { tempDir } from './index.js'
import { launchRedis } from './redis-process.js'

const QUICK = 'save ""\nrepl-diskless-sync-delay 0\n'

/** A condition that calls `cli` blocks the event loop, so it gets at most a fifth of the time. */
export function until(condition) {
  let nextAt = 0
  const ask = () => {
    const began = performance.now()
    if (began < nextAt) return false
    const result = condition()
    nextAt = began + 5 * (performance.now() - began)
    return result
  }
  return vi.waitUntil(ask, { timeout: 45_000, interval: 20 })
}

const synced = (replica) => until(() => replica.cli('INFO replication').includes('link_status:up'))

/** Three primaries. The first has the slot of the channel `jobs`, and can be given a replica. */
export async function launchCluster({ replica = false } = {}) {
  const nodes = []
  for (let i = 0; i < (replica ? 4 : 3); i++) {
    const bus = await freePort()
    const config = `cluster-enabled yes\ncluster-port ${bus}\ncluster-node-timeout 1000\n`
    const node = await launchRedis([], QUICK + config)
    nodes.push(Object.assign(node, { bus, id: node.cli('CLUSTER MYID') }))
    node.cli(`CLUSTER SET-CONFIG-EPOCH ${i + 1}`)
  }
  const slot = Number(nodes[0].cli('CLUSTER KEYSLOT jobs'))
  nodes[0].cli(`CLUSTER ADDSLOTSRANGE ${slot} ${slot + 1}`)
  nodes[1].cli(`CLUSTER ADDSLOTSRANGE 0 ${slot - 1}`)
  nodes[2].cli(`CLUSTER ADDSLOTSRANGE ${slot + 2} 16383`)
  for (const node of nodes)
    for (const { port, bus } of nodes) node.cli(`CLUSTER MEET 127.0.0.1 ${port} ${bus}`)
  const allSay = (command, text) =>
    until(() => nodes.every(({ cli }) => cli(command).includes(text)))
  await allSay('CLUSTER INFO', 'cluster_state:ok')
  if (replica) {
    await allSay('CLUSTER NODES', nodes[3].id)
    nodes[3].cli(`CLUSTER REPLICATE ${nodes[0].id}`)
    await synced(nodes[3])
    await allSay('CLUSTER NODES', `slave ${nodes[0].id}`)
  }
  return { nodes, slot, remove: () => Promise.all(nodes.map((node) => node.remove())) }
}

/** A primary called `main`, its replica, and one sentinel with the password `watch`. */
export async function launchSentinel() {
  const primary = await launchRedis([], QUICK)
  const replica = await launchRedis([], `${QUICK}replicaof 127.0.0.1 ${primary.port}`)
  await synced(replica)
  const sentinel = await launchRedis(
    ['--sentinel'],
    `requirepass watch
    sentinel monitor main 127.0.0.1 ${primary.port} 1
    sentinel down-after-milliseconds main 1000
    sentinel failover-timeout main 3000`,
  )
  const ask = (command) => sentinel.cli(`AUTH watch\nSENTINEL ${command}`)
  await until(() => ask('REPLICAS main').includes('master-link-status\nok'))
  const remove = () => Promise.all([sentinel, primary, replica].map((server) => server.remove()))
  return { primary, replica, ask, url: `redis://:watch@127.0.0.1:${sentinel.port}`, remove }
}

/** A primary called `main` and its sentinel, which both take only TLS, with this certificate. */
export async function launchTlsSentinel({ key, cert }) {
  const [keyFile, certFile] = [join(tempDir(), 'key'), join(tempDir(), 'cert')]
  writeFileSync(keyFile, key)
  writeFileSync(certFile, cert)
  const onlyTls = (port) => `port 0
    tls-port ${port}
    tls-key-file ${keyFile}
    tls-cert-file ${certFile}
    tls-ca-cert-file ${certFile}
    tls-replication yes\n`
  const primaryPort = await freePort()
  const primary = await launchRedis([], QUICK + onlyTls(primaryPort))
  const port = await freePort()
  const monitor = `sentinel monitor main 127.0.0.1 ${primaryPort} 1`
  const sentinel = await launchRedis(['--sentinel'], onlyTls(port) + monitor)
  const remove = () => Promise.all([sentinel.remove(), primary.remove()])
  return { primary, sentinel, url: `rediss://127.0.0.1:${port}`, remove }
}
