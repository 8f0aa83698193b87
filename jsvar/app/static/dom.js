// Elements from descriptions. Text is only ever set as text, so no name can become markup.
// An element that stays is changed in place, and so keeps its focus and what is being typed in it.

export const $ = (id) => document.getElementById(id);

// The nearest position in a list of so many.
export const within = (k, count) => Math.max(0, Math.min(k, count - 1));

export function h(tag, attributes = {}, ...children) {
  const kept = children.flat(Infinity).filter((child) => child || child === 0);
  return { tag, attributes, children: kept };
}

export function render(parent, ...descriptions) {
  const wanted = h("", {}, descriptions).children;
  const keys = new Set(wanted.map(keyOf));
  const known = new Map();
  for (const node of [...parent.childNodes]) {
    if (keys.has(node.key)) known.set(node.key, node);
    else node.remove();
  }
  wanted.forEach((description, position) => {
    const key = keyOf(description, position);
    const node =
      known.get(key) ?? (description.tag ? document.createElement(description.tag) : new Text());
    known.delete(key);
    node.key = key;
    if (description.tag) update(node, description);
    else if (node.data !== String(description)) node.data = description;
    if (parent.childNodes[position] !== node)
      parent.insertBefore(node, parent.childNodes[position] ?? null);
  });
}

// For an element whose key is about to change, such as a line that is known by its text.
export function rekey(node, key) {
  node.key = keyOf({ tag: node.localName, attributes: { key } });
}

function keyOf(description, position) {
  const { id, key } = description.attributes ?? {};
  return `${description.tag} ${key ?? id ?? position}`;
}

function update(node, { attributes, children }) {
  const before = node.described ?? {};
  if (children) render(node, children); // a menu needs its options before its value
  for (const name of new Set([...Object.keys(before), ...Object.keys(attributes)])) {
    const value = attributes[name];
    if (name === "value") show(node, value ?? "");
    else if (name.startsWith("on") || name === "checked") node[name] = value ?? null;
    else if (name === "key" || value === before[name]) continue;
    else if (value === undefined || value === null || value === false) node.removeAttribute(name);
    else node.setAttribute(name, value === true ? "" : value);
  }
  node.described = attributes;
}

function show(field, value) {
  if (field.tagName === "OPTION") field.value = value;
  else if (!isDraft(field)) {
    if (field.value !== value) field.value = value;
    field.shown = field.value;
    field.setCustomValidity("");
  }
}

// Whether a field holds typing that the server has not taken.
export function isDraft(field) {
  return field.tagName !== "SELECT" && field.shown !== undefined && field.value !== field.shown;
}

// While a field is being sent: what puts its typing back, marked, if that is refused.
export let giveBack = null;

// The attributes of a field that calls `send(text, before, element)` on Enter or on leaving.
export function field(value, send) {
  const commit = ({ target }) => {
    if (!isDraft(target) || !target.isConnected || target.validity.customError) return;
    const { id, shown: before, value: text } = target;
    giveBack = () => {
      const now = $(id);
      if (![before, text].includes(now?.shown) || isDraft(now)) return;
      Object.assign(now, { shown: before, value: text });
      now.setCustomValidity("Not taken");
    };
    target.shown = text;
    send(text, before, target);
    giveBack = null;
  };
  const oninput = ({ target }) => target.setCustomValidity("");
  const onkeydown = (event) => {
    if (event.key === "Enter" || event.key === "Escape") oninput(event);
    if (event.key === "Enter" && !event.isComposing) commit(event);
    if (event.key === "Escape") event.target.value = event.target.shown;
  };
  return {
    value,
    onchange: commit,
    onblur: commit,
    oninput,
    onkeydown,
    autocomplete: "off",
    spellcheck: "false",
  };
}

// For a button that something else slides under: the second half of a double-click does nothing.
export function once(act) {
  return (event) => event.detail < 2 && act();
}

export function button(label, onclick, attributes = {}) {
  return h("button", { type: "button", onclick, ...attributes }, label);
}

export function menu(choices, value, choose, attributes) {
  const options = choices.map(([own, label]) => h("option", { value: own }, label));
  const onchange = ({ target }) => choose(target.value);
  return h("select", { value, onchange, ...attributes }, options);
}
