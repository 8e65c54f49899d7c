// The controls of a report. The page is complete without them: this only sorts, hides and saves.
const MOST_MATCHES = 6; // genes that a search lists

const all = (selector, within = document) => [...within.querySelectorAll(selector)];

function onClick(selector, act) {
  for (const button of all(selector)) button.addEventListener("click", () => act(button));
}

function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text, ...properties });
}

// Tables

/** Sort by a column, the other way round if it is sorted already. Empty cells come last. */
function sort(heading) {
  const [table, sign] = [heading.closest(".table"), heading.ariaSort === "ascending" ? -1 : 1];
  for (const other of all("th", table)) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const { compare } = new Intl.Collator("en", { numeric: true });
  const rows = all("tbody tr", table).sort((...pair) => {
    const [a, b] = pair.map((row) => row.cells[heading.cellIndex]);
    if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent;
    if (a.dataset.value) return sign * (a.dataset.value - b.dataset.value);
    return sign * compare(a.textContent, b.textContent);
  });
  table.querySelector("tbody").append(...rows);
}

onClick("th button", (button) => sort(button.parentElement));
onClick(".more", (button) => {
  const table = button.closest(".table");
  const isFolded = table.classList.toggle("folded");
  button.ariaExpanded = !isFolded;
  button.textContent = isFolded ? `Show all ${all("tbody tr", table).length}` : "Show fewer";
  button.scrollIntoView({ block: "nearest" });
});

// Saving and copying

/** The text of the CSV that follows a button. */
const csvOf = (button) => JSON.parse(button.nextElementSibling.textContent);

function save(button, text, type) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", "", { href, download: button.dataset.file }).click();
}

// Without the byte-order mark, Excel would misread any letter beyond ASCII.
onClick(".save-csv", (button) => save(button, `\ufeff${csvOf(button)}`, "text/csv"));
onClick(".save-svg", (button) => {
  const { src } = button.closest("figure").querySelector("img");
  save(button, decodeURIComponent(src.slice(src.indexOf(",") + 1)), "image/svg+xml");
});
onClick(".enlarge", (button) => {
  button.ariaPressed = button.closest("figure").classList.toggle("large");
});
onClick(".copy", async (button) => {
  const [source, status] = [button.parentElement.previousElementSibling, button.nextElementSibling];
  const items = source.matches("ul") ? all("li", source) : [source];
  try {
    await navigator.clipboard.writeText(items.map((item) => item.textContent).join("\n"));
    status.textContent = "Copied.";
  } catch {
    getSelection().selectAllChildren(source);
    status.textContent = "Selected. Press Ctrl+C or ⌘C to copy.";
  }
});

// Choosing a finding

function choose(finding) {
  const section = finding.closest(".findings");
  for (const other of all(".finding", section)) other.classList.toggle("chosen", other === finding);
  section.querySelector("select").value = finding.id;
}

function follow(hash) {
  const finding = document.getElementById(hash.slice(1));
  if (!finding?.matches(".finding")) return;
  choose(finding);
  finding.focus();
  finding.scrollIntoView();
}

for (const list of all(".findings select")) {
  list.addEventListener("change", () => choose(document.getElementById(list.value)));
}
addEventListener("hashchange", () => follow(location.hash));
addEventListener("click", ({ target }) => {
  if (target.hash === location.hash) follow(target.hash); // which changes no hash
});
follow(location.hash);

// Searching for a gene

/** The analysed genes, read back from their CSVs: without quotes and the guard before a formula. */
function analysedGenes() {
  const lines = all(".analysed .save-csv").flatMap((button) => csvOf(button).split("\n").slice(1));
  const unquoted = (line) => line.replace(/^"(.*)"$/, (_, inner) => inner.replaceAll('""', '"'));
  return [...new Set(lines.map((line) => unquoted(line).replace(/^'(?=\s*[=+\-@])/, "")))];
}

/** The elements that name this gene: items of a finding's list, and rows of a section's table. */
function mentions(gene) {
  const isGene = (node) => node.textContent === gene;
  const rows = all(".part td").filter(isGene).map((cell) => cell.parentElement);
  return [...all(".genes li").filter(isGene), ...rows];
}

function describe(gene) {
  const item = element("li", "");
  const places = new Set(mentions(gene).map((node) => node.closest(".finding, .part")));
  item.append(element("strong", gene), places.size ? " is in " : " was analysed, and is in ");
  if (!places.size) item.append("no module or finding on this page");
  [...places].forEach((place, position) => {
    const name = place.querySelector("h3, h4").textContent;
    item.append(position ? ", " : "", element("a", name, { href: `#${place.id}` }));
  });
  item.addEventListener("click", () => mark(gene));
  return item;
}

function mark(gene) {
  for (const node of all(".marked")) node.classList.remove("marked");
  for (const node of gene ? mentions(gene) : []) node.classList.add("marked");
}

/** List the genes whose names hold the text, the shortest first, and mark the first. */
function search(text, genes) {
  const wanted = text.trim().toLowerCase();
  const matches = genes.filter((gene) => wanted && gene.toLowerCase().includes(wanted));
  matches.sort((a, b) => a.length - b.length);
  const items = matches.slice(0, MOST_MATCHES).map(describe);
  if (matches.length > items.length) {
    items.push(element("li", `And ${matches.length - items.length} more. Type on.`));
  } else if (wanted && !matches.length) {
    items.push(element("li", "No analysed gene has this name."));
  }
  document.getElementById("found").replaceChildren(...items);
  mark(matches[0]);
}

for (const form of all("form[role=search]")) {
  const genes = analysedGenes();
  form.addEventListener("input", ({ target }) => search(target.value, genes));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    form.querySelector("a")?.click();
  });
}
