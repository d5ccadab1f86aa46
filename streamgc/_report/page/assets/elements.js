// Make and update elements. The data's names and values only ever become text nodes: none is
// given to the chart library, which would read markup in it.

const HANDLERS = ["onclick", "onpointermove", "onpointerleave"];

const $ = (id) => document.getElementById(id);

/** Make an element. Strings among the children become text; null and false are left out. */
function h(tag, properties, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (HANDLERS.includes(name)) element[name] = value;
    else if (value !== null) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(2).filter((child) => child || child === 0);

/**
 * Make an element's children like some new ones. Old nodes are kept and amended, and so are the
 * focus, any selected text and scrolling. Nodes match by their data-key, or else in order.
 */
function fill(element, ...children) {
  const kindOf = (node) => `${node.nodeName} ${node.dataset?.key}`;
  const old = new Map([...element.childNodes].map((node) => [kindOf(node), []]));
  element.childNodes.forEach((node) => old.get(kindOf(node)).push(node));
  const nodes = present(children).map((child) => {
    const made = child instanceof Node ? child : new Text(child);
    const kept = old.get(kindOf(made))?.shift();
    return kept ? amended(kept, made) : made;
  });
  [...old.values()].flat().forEach((node) => node.remove());
  // To move a node would take the focus and the selection from it, so others move around it.
  const inUse = (node) => node.contains(document.activeElement) || node.contains(selectedNode);
  let next = element.firstChild;
  for (const node of nodes) {
    if (node === next || (node.parentNode === element && inUse(node))) next = node.nextSibling;
    else element.insertBefore(node, next);
  }
}

// Noted as it changes, since to ask the browser during an update has it lay the page out again.
let selectedNode = null;
document.addEventListener("selectionchange", () => (selectedNode = getSelection().anchorNode));

function amended(node, like) {
  if (node instanceof Text) {
    if (node.data !== like.data) node.data = like.data;
    return node;
  }
  for (const name of node.getAttributeNames()) if (!like.hasAttribute(name)) node.removeAttribute(name);
  for (const { name, value } of like.attributes) if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  for (const name of HANDLERS) node[name] = like[name];
  fill(node, [...like.childNodes]);
  return node;
}

const isNarrow = () => matchMedia("(max-width: 760px)").matches;
const reveal = (element) => element.scrollIntoView({ block: "nearest" });
const shownColumns = (head) => [...(head.rows[0]?.cells ?? [])].filter((cell) => cell.offsetWidth).length;

/** Let the arrow keys, Home and End move the focus among a table's lines. */
function followArrows(body) {
  body.addEventListener("keydown", (event) => {
    const buttons = [...body.querySelectorAll(":scope > tr:not(.detail) button")];
    const i = buttons.indexOf(event.target);
    const next = buttons[{ ArrowDown: i + 1, ArrowUp: i - 1, Home: 0, End: buttons.length - 1 }[event.key]];
    if (i < 0 || !next) return;
    event.preventDefault();
    next.focus();
  });
}

const wordsIn = (input) => input.value.toLowerCase().split(/[\s,]+/).filter(Boolean);
const hasAll = (text, words) => words.every((word) => text.toLowerCase().includes(word));
