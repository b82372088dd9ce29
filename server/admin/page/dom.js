// Builds the page's elements. A string is only ever made a text node, so no URL can become markup.

/** @typedef {Node | string} Content */

/** @type {(node: Element, attributes: object, children: Content[]) => Element} */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** @type {(tag: string, attributes?: object, ...children: Content[]) => Element} */
export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes?: object, ...children: Content[]) => Element} */
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => document.getElementById(id);

/**
 * Leaves an unchanged message alone, or a screen reader would repeat it.
 * @type {(node: Element, text: string, good: boolean) => void}
 */
export function say(node, text, good) {
  if (node.textContent !== text) node.textContent = text;
  node.className = good ? "good" : "bad";
}

/**
 * Fills a <dl> with names and values, or with "none".
 * @type {(list: Element, pairs: [Content, Content][]) => Element}
 */
export function listPairs(list, pairs) {
  const rows = (pairs.length ? pairs : [["none", ""]]).map(([name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value)));
  list.replaceChildren(...rows);
  return list;
}
