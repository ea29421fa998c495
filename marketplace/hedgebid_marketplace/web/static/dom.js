// Elements are built node by node and never from markup, so agents' text stays text.

const SVG = "http://www.w3.org/2000/svg";

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(node.style, value);
    else if (name.startsWith("on")) node[name] = value;
    else if (value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

// h("td.num.dim", { title }, ...children); the attributes may be left out.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.classList.add(...classes);
  return fill(node, children[0]?.constructor === Object ? children.shift() : {}, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS(SVG, tag), attributes, children);
}

// Changes only what differs, so that focus, selected text and scrolling survive a refresh.
export function patch(parent, fresh) {
  const old = [...parent.childNodes];
  fresh.forEach((node, index) => {
    const current = old[index];
    if (!current) parent.append(node);
    else if (current.isEqualNode(node)) return;
    else if (node.hasChildNodes() && current.cloneNode().isEqualNode(node.cloneNode()))
      patch(current, [...node.childNodes]);
    else {
      const focused = current === document.activeElement;
      current.replaceWith(node);
      if (focused) node.focus?.({ preventScroll: true });
    }
  });
  old.slice(fresh.length).forEach((node) => node.remove());
}

export function href(view, query = {}) {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  return `#/${view}${String(given) && "?"}${given}`;
}

export const link = (text, view, query) => h("a", { href: href(view, query) }, text);

// A column is [heading, cell of a row, classes].
export function table(columns, rows) {
  const cell = (tag, classes, content) => h(classes ? `${tag}.${classes}` : tag, content);
  return h(
    "div.scroll",
    h(
      "table",
      h("thead", h("tr", columns.map(([heading, , classes]) => cell("th", classes, heading)))),
      h(
        "tbody",
        rows.map((row) => h("tr", columns.map(([, of, classes]) => cell("td", classes, of(row))))),
      ),
    ),
  );
}

export const card = (title, ...content) => h("section.card", title && h("h2", title), content);

export const empty = (title, ...content) => h("section.card.empty", h("h2", title), content);

export const note = (...text) => h("p.note", text);

export function pager(view, query, older) {
  if (!query.before && !older) return null;
  return h(
    "p.pager",
    query.before ? link("← Newest", view, { ...query, before: "" }) : h("span"),
    older ? link("Older →", view, { ...query, before: older }) : null,
  );
}
