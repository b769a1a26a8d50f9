// Every node is made here. A child that is not a node becomes a text node, so nothing is ever read as markup.

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);

export function fill(node, ...children) {
  node.replaceChildren(...present(children));
  return node;
}

function build(create, selector, children) {
  const [tag, ...classes] = selector.split(".");
  const node = create(tag || "div");
  if (classes.length) node.classList.add(...classes);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice("on".length), value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, children);
}

// el("a.button", {href}, "Open"). Data of unknown shape must go through format.text first, or it would be taken for attributes.
export const el = (selector, ...children) => build((tag) => document.createElement(tag), selector, children);

export const svg = (selector, ...children) =>
  build((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag), selector, children);
