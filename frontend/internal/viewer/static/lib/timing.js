/** @param {number} ms @returns {Promise<void>} */
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Returns a trigger for a task. The task runs at once, one at a time, with a rest after each run;
 * any number of triggers meanwhile make one more run.
 * @param {() => Promise<void> | void} task handles its own errors
 * @param {number} restMs
 * @param {AbortSignal} signal
 * @returns {() => Promise<void>}
 */
export function coalesced(task, restMs, signal) {
  let running = false;
  let wanted = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    try {
      while (wanted && !signal.aborted) {
        wanted = false;
        await task();
        await pause(restMs);
      }
    } finally {
      running = false;
    }
  };
}

/**
 * Calls back whenever the element comes near the window.
 * @param {Element} element
 * @param {() => void} callback
 * @param {AbortSignal} signal
 */
export function whenNear(element, callback, signal) {
  const observer = new IntersectionObserver((entries) => {
    if (entries.at(-1)?.isIntersecting) callback();
  }, { rootMargin: '400px' });
  observer.observe(element);
  signal.addEventListener('abort', () => observer.disconnect());
  return observer;
}
