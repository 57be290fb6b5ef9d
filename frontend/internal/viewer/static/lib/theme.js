// The system's colour scheme applies until the user picks the other one.

const root = document.documentElement;

export function toggleTheme() {
  const system = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light';
  const theme = (root.dataset.theme || system) === 'dark' ? 'light' : 'dark';
  root.dataset.theme = theme === system ? '' : theme;
  withStorage((storage) => storage.setItem('theme', root.dataset.theme ?? ''));
}

/** @param {(storage: Storage) => void} use */
function withStorage(use) {
  try {
    use(localStorage);
  } catch {
    // The browser blocks site data, so the choice lasts only as long as the page.
  }
}

withStorage((storage) => {
  root.dataset.theme = storage.getItem('theme') ?? '';
});
