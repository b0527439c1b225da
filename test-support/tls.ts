import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { tempDir } from './index.js'

// A shared key saves a certificate.
const psk = Buffer.alloc(16, 7)
const settings = { ciphers: 'PSK-AES128-GCM-SHA256', maxVersion: 'TLSv1.2' }
export const PSK_SERVER = { ...settings, pskCallback: () => psk }
export const PSK_CLIENT = {
  ...settings,
  pskCallback: () => ({ psk, identity: 'me' }),
  checkServerIdentity() {},
}

/** A new key, and a certificate for `localhost` that is its own authority. Needs openssl. */
export function certificate() {
  const [key, cert] = ['key', 'cert'].map((name) => join(tempDir(), name))
  const kind = '-x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=localhost'
  execFileSync('openssl', ['req', ...kind.split(' '), '-keyout', key, '-out', cert], {
    stdio: 'ignore',
  })
  return { key: readFileSync(key, 'utf8'), cert: readFileSync(cert, 'utf8') }
}

/** The options of a server and of its client. Bun and Deno have no shared keys. */
export function tlsSettings() {
  if (!process.versions.bun && !process.versions.deno) return [PSK_SERVER, PSK_CLIENT]
  return [certificate(), { rejectUnauthorized: false }]
}
