// @ts-check
// Names as they stand in the API's paths.

/**
 * The path segment for a name, as the API itself would give it.
 * @param {string} name
 */
export function refOf(name) {
  if (/^[\w.:-]+$/.test(name) && !/^(\.+$|base64:)/.test(name)) return name;
  const raw = Array.from(new TextEncoder().encode(name), (byte) => String.fromCharCode(byte)).join('');
  return `base64:${btoa(raw).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '')}`;
}
