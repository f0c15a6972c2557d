// The parts of the API's bodies that the page reads. The OpenAPI file describes them whole.

/**
 * @typedef {object} Progress
 * @property {string} name
 * @property {number} ticket
 * @property {number} size -1 while a stream has not ended
 * @property {number} seconds
 * @property {number} sent_bytes
 * @property {number} repair_bytes
 * @property {number} receiving
 * @property {number} delivered
 * @property {number} failed
 */

/**
 * @typedef {Progress & {job?: number, pushed: boolean, started: boolean, active: boolean, share: number,
 *   unicast_bytes: number, wanted: ?number[]}} LiveTransfer
 */

/**
 * @typedef {Progress & {id: number, state: string, options: Options, ended?: string, error?: string,
 *   resendable?: boolean}} Job
 */

/**
 * @typedef {object} Machine
 * @property {string} receiver
 * @property {string} host
 * @property {string} address
 * @property {string} state
 * @property {string} [reason]
 * @property {string} [name] of its latest transfer
 * @property {number} share
 * @property {number} loss
 */

/**
 * @typedef {{id: string, peer_name: string, outgoing: boolean, class: number, kind: string, source: string,
 *   destination: string, path?: string, size: number, progress_bytes: number, resent_bytes: number, state: string,
 *   frozen: boolean, delivered: boolean, condition: string, reason?: string, started: string, ended?: string}} Transaction
 */

/** @typedef {{at: string, transfers: ?LiveTransfer[], machines: ?Machine[], unlisted: number}} Live */
/** @typedef {{priority?: number, meta?: Record<string, string>}} Options */
/** @typedef {{host: string, address: string, outcome: string, detail?: string, at: string}} Receipt */

export {};
