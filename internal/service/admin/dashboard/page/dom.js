// Every string goes into the page as a text node, so names stay text.

const svgTags = new Set(["svg", "path", "text", "title", "polyline", "polygon"]);

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => document.getElementById(id);

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...(Node | string)} children
 * @returns {HTMLElement | SVGElement}
 */
export function el(tag, attributes, ...children) {
  const node = svgTags.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/** @type {(share: number, tone: string) => Element} */
export function bar(share, tone) {
  const filled = el("div", {});
  filled.style.width = `${Math.min(1, Math.max(0, share)) * 100}%`;
  return el("div", { class: `bar ${tone}` }, filled);
}

/** @type {(n: number) => string} */
export const count = (n) => Math.round(n).toLocaleString("en");

/** @type {(share: number) => string} */
export const percent = (share) => (Number.isFinite(share) ? `${(100 * share).toFixed(1)}%` : "–");

/** @type {(n: number) => string} */
export const bytes = (n) => (n >= 2 ** 30 ? `${(n / 2 ** 30).toFixed(1)} GB` : `${(n / 2 ** 20).toFixed(1)} MB`);

/** @type {(seconds: number) => string} */
export function duration(seconds) {
  if (seconds < 1) return `${(1000 * seconds).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
  return seconds < 120 ? `${seconds.toFixed(0)} s` : `${(seconds / 60).toFixed(0)} min`;
}
