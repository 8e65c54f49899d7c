// Names beside the genes, by the rules of dnpn/pl/_labels.py. They are placed again at each zoom.

// The sides of a gene on which its name may stand, best first. Up is -1.
const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [0.7, -1], [-0.7, -1], [0.7, 1], [-0.7, 1]];
const N_HUBS = 10; // these may cover a lesser gene, rather than go without a name
const PAD = 1.5; // points between a name and its gene

/**
 * Place the names of the first `count` genes that are in view. The genes are from `placeGenes`.
 * Returns {gene, text, x, y, halfWidth, halfHeight} for each name that has found room.
 */
function placeLabels(all, count, style) {
  const genes = all.filter(({ x, y }) => x > 0 && x < style.width && y > 0 && y < style.height);
  const labels = [];
  genes.slice(0, count).forEach((gene, rank) => {
    const toKeepClear = rank < N_HUBS ? genes.slice(0, N_HUBS) : genes;
    const isFree = (box) =>
      box.y >= box.halfHeight &&
      box.y <= style.height - box.halfHeight &&
      !labels.some((label) => overlap(box, label)) &&
      !toKeepClear.some((other) => covers(box, other));
    const lengths = gene.name.length > style.longestGene ? style.nameLengths : [style.longestGene];
    for (const text of new Set(lengths.map((length) => shortened(gene.name, length)))) {
      const free = boxesAround(gene, text, style).filter(isFree);
      if (free.length) {
        const costs = free.map((box) => cost(box, genes));
        labels.push(free[costs.indexOf(Math.min(...costs))]);
        break;
      }
    }
  });
  return labels;
}

function boxesAround(gene, text, style) {
  const halfWidth = textWidth(text, style.fontSize) / 2 + 1;
  const halfHeight = 0.55 * style.fontSize;
  return SIDES.map(([across, down]) => {
    const x = gene.x + across * (halfWidth + gene.radius + PAD);
    const y = gene.y + down * (halfHeight + gene.radius + PAD);
    const inside = Math.min(Math.max(x, halfWidth), style.width - halfWidth);
    return { gene, text, x: inside, y, halfWidth, halfHeight };
  });
}

/** Covering a gene is worst. Next is standing near another, or on one of its own gene's edges. */
function cost(box, genes) {
  const { gene } = box;
  const angle = Math.atan2(box.y - gene.y, box.x - gene.x);
  const isTowards = ({ x, y }) => Math.cos(Math.atan2(y - gene.y, x - gene.x) - angle) > 0.7;
  const near = genes.filter((other) => other !== gene && covers(box, other, 4));
  const covered = near.filter((other) => covers(box, other));
  return 100 * covered.length + 4 * near.length + gene.partners.filter(isTowards).length;
}

function covers(box, { x, y, radius }, margin = 0) {
  const reach = radius + margin;
  return Math.abs(box.x - x) < box.halfWidth + reach && Math.abs(box.y - y) < box.halfHeight + reach;
}

function overlap(a, b) {
  return (
    Math.abs(a.x - b.x) < a.halfWidth + b.halfWidth &&
    Math.abs(a.y - b.y) < a.halfHeight + b.halfHeight
  );
}

const FONT = "Helvetica, Arial, sans-serif";

// A canvas measures text without making the browser lay out the page.
const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `100px ${FONT}`;

function textWidth(text, fontSize) {
  return (ruler.measureText(text).width * fontSize) / 100;
}

/** The name in at most `length` characters, as `shortened` in dnpn/pl/_style.py makes it. */
function shortened(name, length) {
  const letters = Array.from(name);
  if (letters.length <= length) return name;
  const half = Math.floor(length / 2);
  return `${letters.slice(0, half).join("")}…${letters.slice(half + 1 - length).join("")}`;
}
