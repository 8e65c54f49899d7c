// Making and updating the page's elements. Text is only ever set as text, never as markup.

/** Add an HTML element to `parent`. */
function addHtml(parent, tag, className = "", textContent = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent }));
}

/** The description of an element. Its `content` is a text, or an array of such descriptions. */
function node(tag, attributes, content = []) {
  return { tag, attributes, content };
}

const described = new WeakMap(); // each element's present description

/**
 * Make `element` match a description, and touch only what differs. A move of the slider changes few
 * of a network's lines, and the browser then paints only those again.
 */
function patch(element, description) {
  const { attributes, content } = description;
  const old = described.get(element) ?? node("", {});
  described.set(element, description);
  for (const name in old.attributes) if (!(name in attributes)) element.removeAttribute(name);
  for (const name in attributes) {
    if (attributes[name] !== old.attributes[name]) element.setAttribute(name, attributes[name]);
  }
  if (typeof content === "string") {
    if (content !== old.content) element.textContent = content;
    return;
  }
  const children = Array.from(element.children);
  content.forEach((part, k) => {
    if (children[k]?.localName === part.tag) return patch(children[k], part);
    const child = document.createElementNS(element.namespaceURI, part.tag);
    patch(child, part);
    if (children[k]) children[k].replaceWith(child);
    else element.append(child);
  });
  for (const child of children.slice(content.length)) child.remove();
}
