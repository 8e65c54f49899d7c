// The edges as a table. A click on a row, or Enter, picks its edge.

// Laying out hundreds of rows would slow the slider, so rows are added as the user scrolls.
const PAGE = 20; // a few more rows than can be seen at once

function render({ model, el }) {
  const box = addHtml(el, "div", "tex2jax_ignore mathjax_ignore");
  const scroller = addHtml(box, "div", "dnpn-scroller");
  const table = addHtml(scroller, "table", "dnpn-table");
  const caption = addHtml(box, "div", "dnpn-text dnpn-caption");
  let frame = null;
  let nShown = PAGE;

  function update() {
    const highlighted = frame?.highlighted;
    frame = JSON.parse(model.get("frame"));
    if (frame.highlighted !== highlighted) {
      [scroller.scrollTop, nShown] = [0, PAGE]; // a gene's edges come first
    }
    draw();
  }

  function draw() {
    const cells = (tag, texts) => texts.map((text) => node(tag, {}, text));
    const rows = frame.rows.slice(0, nShown).map((texts, k) => {
      const row = node("tr", { class: frame.classes[k].join(" "), tabindex: 0 }, cells("td", texts));
      for (const name of row.content.slice(0, 2)) name.attributes.title = name.content; // if cut off
      return row;
    });
    const head = node("thead", {}, [node("tr", {}, cells("th", frame.headings))]);
    patch(table, node("table", {}, [head, node("tbody", {}, rows)]));
    patch(caption, node("div", {}, frame.caption));
    scroller.hidden = !rows.length;
  }

  function pick(event) {
    const row = event.target.closest("tbody tr");
    if (row && table.contains(row)) model.send({ edge: frame.rows[row.sectionRowIndex].slice(0, 2) });
  }

  table.onclick = pick;
  table.onkeydown = (event) => event.key === "Enter" && pick(event);
  scroller.onscroll = () => {
    const isNearEnd = scroller.scrollTop + 2 * scroller.clientHeight > scroller.scrollHeight;
    if (scroller.scrollTop === 0) nShown = PAGE;
    else if (isNearEnd && nShown < frame.rows.length) nShown += PAGE;
    draw();
  };
  model.on("change:frame", update);
  update();
}

export default { render };
