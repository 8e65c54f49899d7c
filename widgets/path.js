// The picture of the path, with a mark at the penalty. A click on the picture moves the mark.
// The frame is that penalty, or null if the edges on show are not those of a penalty.

function render({ model, el }) {
  const box = addHtml(el, "div", "dnpn-path");
  const image = addHtml(box, "img");
  const axes = addHtml(box, "div", "dnpn-axes");
  const beyond = addHtml(axes, "div", "dnpn-beyond"); // veils the path beyond the mark
  image.alt = "Each edge's coefficient against the penalty";
  let penalties = null; // at the left and the right side of the axes

  function showPicture() {
    const picture = JSON.parse(model.get("picture"));
    image.src = picture.image;
    penalties = picture.penalties;
    axes.hidden = !penalties;
    if (!penalties) return;
    const [left, bottom, width, height] = picture.box.map((share) => `${100 * share}%`);
    Object.assign(axes.style, { left, bottom, width, height });
    showMark();
  }

  function showMark() {
    const penalty = JSON.parse(model.get("frame"));
    beyond.hidden = penalty === null || !penalties;
    if (beyond.hidden) return;
    const [start, end] = penalties;
    beyond.style.left = `${100 * Math.max((penalty - start) / (end - start), 0)}%`;
  }

  axes.onclick = (event) => {
    const { left, width } = axes.getBoundingClientRect();
    const [start, end] = penalties;
    model.send({ lam: start + ((event.clientX - left) / width) * (end - start) });
  };
  model.on("change:picture", showPicture);
  model.on("change:frame", showMark);
  showPicture();
}

export default { render };
