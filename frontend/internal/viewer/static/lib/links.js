// The viewer's addresses. viewer.go lists the same ones.

/** @import { Search } from './search.js' */

export const links = {
  /** @param {Search} search */
  contexts({ q, unlisted, scan, page = 1, after }) {
    const query = new URLSearchParams();
    if (q) query.set('q', q);
    if (unlisted) query.set('unlisted', '1');
    if (scan) query.set('scan', '1');
    if (page > 1) query.set('page', String(page));
    if (after) query.set('after', after);
    return query.size ? `/?${query}` : '/';
  },
  /** @param {string} name */
  named: (name) => `/c/@${encodeURIComponent(name)}`,
  /** @param {number} context */
  context: (context) => `/c/${context}`,
  /** @param {number} context */
  tree: (context) => `/c/${context}/tree`,
  /** @param {number | undefined} context @param {number} turn */
  turn: (context, turn) => (context ? `/c/${context}/t/${turn}` : `/t/${turn}`),
  /** @param {number} context @param {number} turn @param {string} [path] */
  files: (context, turn, path = '') =>
    `/c/${context}/t/${turn}/files${path && `?path=${encodeURIComponent(path).replaceAll('%2F', '/')}`}`,
};

/**
 * Opens one of the viewer's pages without loading the document again.
 * @param {string} address
 * @param {{replace?: boolean}} [options]
 */
export function navigate(address, { replace = false } = {}) {
  if (replace || address === location.pathname + location.search) history.replaceState(null, '', address);
  else history.pushState(null, '', address);
  dispatchEvent(new PopStateEvent('popstate'));
}

/** Reads the page anew, without loading the document again. */
export const reopen = () => navigate(location.pathname + location.search);

/** @param {string} title */
export function setTitle(title) {
  document.title = `${title} · cxstore`;
}
