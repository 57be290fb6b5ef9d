// What the user may do. It only decides which buttons show: the server checks every request.

import { get } from './api.js';
import { onEvents } from './live.js';
import { iconButton } from './widgets.js';

/** @import { IconName } from './icons.js' */

export function followAccess() {
  onEvents(['connected'], readAccess);
}

/** After a failure the buttons stay as they are, until the stream has connected again. */
export async function readAccess() {
  /** @type {{role: string, append_only: boolean} | undefined} */
  const access = await get('/v1/access', {}).catch(() => undefined);
  if (!access) return;
  const { classList } = document.documentElement;
  classList.toggle('may-write', access.role !== 'read');
  classList.toggle('may-delete', ['delete', 'admin'].includes(access.role) && !access.append_only);
}

/**
 * An iconButton that shows only while the user has a role.
 * @param {'write' | 'delete'} role
 * @param {IconName} name
 * @param {string} label
 * @param {EventListener} click
 */
export function buttonFor(role, name, label, click) {
  const button = iconButton(name, label, click);
  button.classList.add(`needs-${role}`);
  return button;
}
