// Each variable is [name, degree, module, [position, 10,000 ρ, position, 10,000 ρ, …]].
// Names reach the page only as text nodes, never as markup.
"use strict";
const MOST_MATCHES = 12;
const byId = (id) => document.getElementById(id);
const variables = JSON.parse(byId("graph").textContent);
const lowered = variables.map(([name]) => name.toLowerCase());
const box = byId("search").querySelector("input");

function element(tag, ...content) {
  const made = document.createElement(tag);
  made.append(...content);
  return made;
}

function link(position) {
  const button = element("button", variables[position][0]);
  button.addEventListener("click", () => {
    box.value = variables[position][0];
    byId("matches").replaceChildren();
    show(position);
  });
  return button;
}

function row(tag, cells) {
  return element("tr", ...cells.map((cell) => element(tag, cell)));
}

function show(position) {
  const [name, degree, module, pairs] = variables[position];
  const edges = `${degree.toLocaleString("en")} ${degree === 1 ? "edge" : "edges"}`;
  const home = module === null || degree === 0 ? "" : `, and is in module ${module}`;
  const cut = pairs.length / 2 < degree ? ` The page holds ${pairs.length / 2} of them.` : "";
  byId("found").textContent = `${name} has ${edges}${home}.${cut}`;
  const table = byId("neighbours");
  table.replaceChildren(...(pairs.length ? [row("th", ["neighbour", "ρ", "edges", "module"])] : []));
  for (let k = 0; k < pairs.length; k += 2) {
    const [, itsDegree, itsModule] = variables[pairs[k]];
    table.append(row("td", [link(pairs[k]), (pairs[k + 1] / 1e4).toFixed(4), itsDegree, itsModule ?? ""]));
  }
}

function search() {
  const typed = box.value.trim();
  const word = typed.toLowerCase();
  const found = [...lowered.keys()].filter((position) => word && lowered[position].includes(word));
  const best =
    found.find((position) => variables[position][0] === typed) ??
    found.find((position) => lowered[position] === word) ??
    found.find((position) => lowered[position].startsWith(word)) ??
    found[0];
  const others = found.filter((position) => position !== best).slice(0, MOST_MATCHES);
  byId("matches").replaceChildren(...(others.length ? ["Also: ", ...others.map(link)] : []));
  if (best !== undefined) return show(best);
  byId("found").textContent = word ? "No variable on this page has such a name." : "";
  byId("neighbours").replaceChildren();
}

box.addEventListener("input", search);
byId("search").hidden = false;
show(0);
