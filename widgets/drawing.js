// Describes a frame of the network (see _frames.py) as SVG. Lengths are in points.
//
// Every look is an attribute, not a style of the page, so the SVG can be saved as it stands.

const MARGIN = 22; // around the genes, for their names
const ROW_HEIGHT = 12; // of the legend
const TITLE_HEIGHT = 20; // as high as the buttons beside it

/**
 * Each gene's place in the plot, magnified by `view.zoom` and moved by `view.x` and `view.y`.
 * Only distances are magnified: dots, lines and names keep their sizes.
 */
function placeGenes({ genes, edges, style }, view) {
  const placed = genes.point.map(([x, y], index) => ({
    index,
    name: genes.name[index],
    radius: genes.radius[index],
    x: view.x + view.zoom * (MARGIN + x * (style.width - 2 * MARGIN)),
    y: view.y + view.zoom * (MARGIN + (1 - y) * (style.height - 2 * MARGIN)),
    partners: [],
  }));
  for (const [a, b] of edges.ends) {
    placed[a].partners.push(placed[b]);
    placed[b].partners.push(placed[a]);
  }
  return placed;
}

/** The inverse of `placeGenes` for the plot's borders: [left, right, bottom, top]. */
function windowOf(view, { width, height }) {
  const share = (at, shift, side) => ((at - shift) / view.zoom - MARGIN) / (side - 2 * MARGIN);
  const across = [0, width].map((x) => share(x, view.x, width));
  return [...across, ...[height, 0].map((y) => 1 - share(y, view.y, height))];
}

/** The whole picture: the title, below it the plot, and below that the legend. */
function networkNode(frame, genes, labels) {
  const { width, height, fontSize, ink } = frame.style;
  const { entries, bottom } = legendNodes(frame, TITLE_HEIGHT + height);
  const plot = [...edgeLayers(frame, genes), dotLayer(frame, genes), nameLayer(frame, labels)];
  const text = { "font-family": FONT, "font-size": fontSize, fill: ink };
  return node("svg", { viewBox: `0 0 ${width} ${bottom}`, ...text }, [
    node("rect", { width: "100%", height: "100%", fill: "white" }),
    node("text", { x: 4, y: 13, "font-size": 9, class: "title" }, frame.title),
    node("svg", { y: TITLE_HEIGHT, width, height }, plot), // cuts off what is panned out of it
    node("g", { class: "legend" }, entries),
  ]);
}

/** The highlights, above them the plain edges, and on top the outlined ones. */
function edgeLayers({ edges, style }, genes) {
  const [glows, plain, outlined] = [[], [], []];
  edges.ends.forEach(([a, b], k) => {
    const ends = { x1: genes[a].x, y1: genes[a].y, x2: genes[b].x, y2: genes[b].y };
    const look = {
      colour: edges.colour[k],
      width: edges.width[k],
      opacity: edges.opacity[k],
      isDashed: edges.isDashed[k],
      isOutlined: edges.isOutlined[k],
    };
    if (edges.isHighlighted[k]) glows.push(lineNode(ends, style.highlight, look.width + style.glow));
    const lines = edgeNodes(ends, look, style);
    lines.at(-1).attributes.class = "edge";
    (look.isOutlined ? outlined : plain).push(...lines);
  });
  return [node("g", { class: "glows" }, glows), node("g", {}, plain), node("g", {}, outlined)];
}

/** The lines that make up one edge, from the bottom up. */
function edgeNodes(ends, { colour, width = 2, opacity = 1, isDashed, isOutlined }, style) {
  const lines = [];
  if (isOutlined) lines.push(lineNode(ends, style.ink, width + style.outline));
  if (isOutlined && isDashed) lines.push(lineNode(ends, "white", width)); // shows in the gaps
  const line = lineNode(ends, colour, width);
  if (opacity < 1) line.attributes["stroke-opacity"] = opacity;
  if (isDashed) line.attributes["stroke-dasharray"] = style.dashes.map((x) => x * width).join(" ");
  return [...lines, line];
}

function lineNode(ends, stroke, width) {
  return node("line", { ...ends, stroke, "stroke-width": width });
}

function dotLayer(frame, genes) {
  const { fill, rim } = frame.genes;
  // In the order of their places, which the slider does not change, so that `patch` has little to do.
  const dots = [...genes]
    .sort((a, b) => a.x - b.x)
    .map(({ index, x, y, radius }) =>
      node("circle", { cx: x, cy: y, r: radius, fill: fill[index], stroke: rim[index] }),
    );
  return node("g", { "stroke-width": 0.6, class: "genes" }, dots);
}

function nameLayer({ style, highlighted }, labels) {
  const names = labels.flatMap(({ gene, text, x, y, halfWidth, halfHeight }) => {
    const box = { x: x - halfWidth, y: y - halfHeight, width: 2 * halfWidth, height: 2 * halfHeight };
    const look =
      gene.name === highlighted ? { fill: style.highlight } : { fill: "white", "fill-opacity": 0.75 };
    const baseline = y + 0.35 * style.fontSize;
    return [node("rect", { ...box, ...look }), node("text", { x, y: baseline }, text)];
  });
  return node("g", { "text-anchor": "middle", class: "names" }, names);
}

/** The legend's entries below `top`, in rows that wrap as needed, and where they end. */
function legendNodes({ legend, style }, top) {
  const entries = [];
  let y = top;
  for (const row of legend) {
    let x = Infinity;
    for (const { label, line, dot } of row) {
      const symbolWidth = line ? 19 : dot ? 10 : 0;
      const width = symbolWidth + textWidth(label, style.fontSize);
      if (x + width > style.width) [x, y] = [4, y + ROW_HEIGHT];
      const middle = y - 0.35 * style.fontSize;
      const ends = { x1: x, y1: middle, x2: x + 16, y2: middle };
      if (line) entries.push(...edgeNodes(ends, line, style));
      if (dot) entries.push(node("circle", { cx: x + 3.5, cy: middle, r: 3.5, fill: dot }));
      entries.push(node("text", { x: x + symbolWidth, y }, label));
      x += width + 9;
    }
  }
  // At least two rows, so that what lies below seldom jumps as the slider adds entries.
  return { entries, bottom: Math.max(y, top + 2 * ROW_HEIGHT) + 8 };
}
