// The page is described by `h`, and `render` changes only what differs, so that focus and typing survive a redraw.
// Users' text only ever becomes text nodes.

// Typed as a text area, which the one element that the page reads at length is.
export const $ = (id) => /** @type {HTMLTextAreaElement} */ (document.getElementById(id));

const DRAWN = ["svg", "path", "line", "text", "circle"];
const LIVE = ["value", "checked", "open"];
const described = new WeakMap();

const flattened = (children) => children.flat(Infinity).filter((child) => child || child === 0);

export const h = (tag, props = {}, ...children) => ({ tag, props, children: flattened(children) });

const identity = (node) => (node.tag ? `${node.tag} ${node.props.id ?? node.props.key ?? ""}` : "#text");

export function render(parent, ...children) {
  const spare = [...parent.childNodes];
  const placed = flattened(children).map((node) => {
    const index = spare.findIndex((old) => described.has(old) && identity(described.get(old)) === identity(node));
    return update(index < 0 ? create(node) : spare.splice(index, 1)[0], node);
  });
  for (const old of spare) old.remove();
  for (const [i, element] of placed.entries()) {
    if (parent.childNodes[i] !== element) parent.insertBefore(element, parent.childNodes[i] ?? null);
  }
}

function create({ tag }) {
  if (!tag) return document.createTextNode("");
  return DRAWN.includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
}

function update(element, node) {
  const before = described.get(element)?.props ?? {};
  described.set(element, node);
  if (!node.tag) {
    if (element.data !== `${node}`) element.data = node;
    return element;
  }
  const changed = Object.keys({ ...before, ...node.props }).filter((name) => before[name] !== node.props[name]);
  for (const name of changed.filter((name) => name !== "key" && !LIVE.includes(name))) {
    const value = node.props[name];
    if (name.startsWith("on")) element[name] = value;
    else if (value === undefined || value === null || value === false) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : value);
  }
  render(element, node.children);
  // After the children: a list can take only a value that it offers.
  for (const name of LIVE.filter((name) => changed.includes(name) && name in node.props)) {
    if (!(name === "value" && isBeingTyped(element, before.value))) element[name] = node.props[name];
  }
  return element;
}

const isBeingTyped = (element, drawn) =>
  element === document.activeElement && element.tagName !== "SELECT" && element.value !== drawn;
