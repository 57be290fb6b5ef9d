// Keeps what has been deleted off the screen.

import { isMissing } from './api.js';
import { reopen } from './links.js';
import { onEvents } from './live.js';
import { coalesced } from './timing.js';

/**
 * Runs a check after every deletion and redaction, and when some may have been missed. An event
 * does not say which turns it reaches, so the check has to ask.
 * @param {() => Promise<void>} check handles its own errors
 * @param {AbortSignal} signal
 */
export function afterDeletions(check, signal) {
  onEvents(['connected', 'context_deleted', 'turns_discarded', 'turn_redacted'], coalesced(check, 500, signal), signal);
}

/**
 * Has the page say that its subject is not found, once that is so.
 * @param {() => Promise<unknown>} read fails with 404 then
 * @param {AbortSignal} signal
 */
export function leaveWhenDeleted(read, signal) {
  afterDeletions(async () => {
    if (await read().then(() => false, isMissing) && !signal.aborted) reopen();
  }, signal);
}
