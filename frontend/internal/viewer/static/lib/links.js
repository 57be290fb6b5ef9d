// The viewer's addresses. viewer.go lists the same ones.

export const links = {
  /** @param {string} query @param {number} [page] */
  contexts(query, page = 1) {
    const search = new URLSearchParams();
    if (query) search.set('q', query);
    if (page > 1) search.set('page', String(page));
    return search.size ? `/?${search}` : '/';
  },
  /** @param {number} context */
  context: (context) => `/c/${context}`,
  /** @param {number} context */
  tree: (context) => `/c/${context}/tree`,
  /** @param {number} context @param {number} turn */
  turn: (context, turn) => `/c/${context}/t/${turn}`,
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

/** @param {string} title */
export function setTitle(title) {
  document.title = `${title} · cxstore`;
}
