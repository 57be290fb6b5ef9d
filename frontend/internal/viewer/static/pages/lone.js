// A turn's short address. It leads to the context that wrote the turn, unless that is deleted.

import { getTurn, maxPagePayload, missingContexts } from '../lib/api.js';
import { afterDeletions } from '../lib/deletions.js';
import { fill, h } from '../lib/dom.js';
import { icon } from '../lib/icons.js';
import { links, navigate, reopen, setTitle } from '../lib/links.js';
import { bindTurnKeys, isSamePayload, turnCard } from './turn.js';

/** @import { Visit } from '../app.js' */

/** @param {Visit} visit */
export async function loneTurnPage({ main, ids, signal }) {
  const id = Number(ids[0]);
  const loaded = getTurn(id, maxPagePayload, signal);
  afterDeletions(async () => {
    const isCurrent = await Promise.all([loaded, getTurn(id, 0, signal)]).then(([shown, now]) => isSamePayload(shown, now), () => false);
    if (!isCurrent && !signal.aborted) reopen();
  }, signal);

  const turn = await loaded;
  const [deleted] = await missingContexts([turn.context_id], signal);
  signal.throwIfAborted();
  if (!deleted) return navigate(links.turn(turn.context_id, id), { replace: true });
  setTitle(`Turn ${id}`);
  fill(main, h('div.page', {},
    h('div.page-head', {}, h('div.notice', {}, icon('info'), h('span', {}, `Context ${deleted} wrote this turn, and is deleted. The turn stays while another context shares it.`))),
    turnCard(undefined, turn, signal)));
  scrollTo(0, 0);
  return bindTurnKeys(signal);
}
