// The report's script: search, look-up, sorting, renaming and the download.
// Users' names reach the page only as text nodes, never as markup.
"use strict";

// ---- The data, as views.report.catalogue packs it

function unpacked(value) {
  if (typeof value?.bytes !== "string") return value;
  const text = atob(value.bytes);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new { 1: Uint8Array, 2: Uint16Array, 4: Uint32Array }[value.width](bytes.buffer);
}

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
for (const part of [...data.axes, ...data.groups]) {
  for (const key in part) part[key] = unpacked(part[key]);
}
const SLICES = 2;
const KEYS = ["row", "column", "slice"]; // in links, such as #slice=NAME
const { axes, groups } = data;
const slices = axes[SLICES];
const isMixture = data.kind === "Mixture";
const mayOverlap = data.kind === "Decomposition";

const homes = slices.names.map(() => []); // the groups of each slice
groups.forEach((group, number) => group.members.forEach((slice) => homes[slice].push(number)));
const runnerUp = (slice) => slices.runnerUp[slice] - 1;
const probability = (slice) => slices.probability[slice] / 1000;
const stability = (slice) => (slices.stability[slice] ? (slices.stability[slice] - 1) / 1000 : NaN);

// ---- Words and elements

const UNPRINTABLE = /[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;

function printable(text, most = 80) {
  const spelt = text.replace(UNPRINTABLE, (letter) => {
    const code = letter.charCodeAt(0).toString(16);
    const named = { "\n": "\\n", "\r": "\\r", "\t": "\\t" }[letter];
    return named ?? (code.length > 2 ? `\\u${code.padStart(4, "0")}` : `\\x${code.padStart(2, "0")}`);
  });
  return spelt.length > most ? `${spelt.slice(0, most - 3)}...` : spelt;
}

const amount = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
const counted = (count, noun) => `${amount(count)} ${noun}${count === 1 ? "" : "s"}`;
const mode = (axis) => printable(data.modes[axis], 24);
const describing = [0, 1].filter((axis) => axes[axis].isShown).map(mode).join(" and ");

function percent(share) {
  if (Number.isNaN(share)) return "";
  if (share > 0 && share < 0.01) return "<1%";
  return share > 0.99 && share < 1 ? ">99%" : `${Math.round(100 * share)}%`;
}

// The model is never quite certain, however its probability was rounded.
const chance = (share) => percent(Math.min(share, 0.999));

function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children.flat());
  return made;
}

const paragraph = (...children) => element("p", {}, ...children);
const note = (...children) => element("p", { class: "note" }, ...children);
const heading = (text) => element("h3", {}, text);
const addressOf = (axis, index) => `#${KEYS[axis]}=${encodeURIComponent(axes[axis].names[index])}`;

function nameLink(axis, index) {
  return element("a", { class: "name", href: addressOf(axis, index) }, printable(axes[axis].names[index]));
}

function groupLink(number) {
  const title = element("bdi", { "data-title": number, dir: "ltr" }, printable(groups[number].title));
  const parts = [element("span", { class: `number g${number}` }, number), " ", title];
  return byId(`group=${number}`) ? element("a", { href: `#group=${number}` }, parts) : element("span", {}, parts);
}

// Each row is a label, the length of its bar from 0 to 1, and any figures.
function barTable(rows, { headings = [], kind = "" } = {}) {
  const lines = rows.map(([label, length, ...figures]) => {
    const bar = element("span", { class: `bar ${kind}`, style: `width:${100 * length}%` });
    const cells = [bar, ...figures].map((content) => element("td", {}, content));
    return element("tr", {}, element("th", { scope: "row" }, label), cells);
  });
  const head = element("tr", {}, headings.map((text) => element("td", {}, text)));
  return element("table", { class: "bars" }, element("thead", {}, head), element("tbody", {}, lines));
}

// ---- One name, looked up

const FIRM = 0.9; // of the lower of a member's probability and stability
const DOUBTFUL = 0.6;

function mixtureCertainty(slice) {
  const isMeasured = !Number.isNaN(stability(slice));
  const lowest = isMeasured ? Math.min(probability(slice), stability(slice)) : probability(slice);
  const rows = [["Probability", probability(slice), chance(probability(slice))]];
  if (isMeasured) rows.push(["Stability", stability(slice), percent(stability(slice))]);
  const meaning = isMeasured
    ? "Stability is how far it keeps the same company when the grouping is run afresh."
    : "Stability was not measured for this result.";
  return [
    heading(`How sure: ${lowest >= FIRM ? "firmly placed" : lowest >= DOUBTFUL ? "fairly sure" : "doubtful"}`),
    barTable(rows, { kind: "share" }),
    note(`Probability is the model's own belief, given these groups. ${meaning}`),
  ];
}

// The slice's own records that speak for its group (side 0) or for its runner-up (side 1).
function evidence(slice, side) {
  const most = slices.centinats.length / slices.names.length / 2;
  const first = 2 * most * slice;
  const strongest = Math.max(...slices.centinats.subarray(first, first + 2 * most));
  const rows = [];
  for (let at = first + side * most; at < first + (side + 1) * most; at++) {
    const odds = Math.exp(slices.centinats[at] / 100);
    if (odds < 1.05) continue; // it would read as 1×
    const links = [slices.rows[at], slices.columns[at]].map((index, axis) => nameLink(axis, index));
    const label = links.filter((_, axis) => axes[axis].isShown).flatMap((link) => [" · ", link]).slice(1);
    rows.push([label, slices.centinats[at] / strongest, odds > 1000 ? ">1,000×" : `${amount(odds)}×`]);
  }
  return rows.length ? barTable(rows, { headings: [describing, "", "as likely"], kind: side ? "other" : "" }) : null;
}

function mixtureWhy(slice) {
  if (homes[slice].length === 0) return [note("It has no records that the model knows, so nothing can place it.")];
  if (runnerUp(slice) < 0) return [note("There is no other group that it could be in.")];
  const [ours, theirs] = [evidence(slice, 0), evidence(slice, 1)];
  return [
    ...mixtureCertainty(slice),
    heading("Why"),
    note(ours ? "Its records that speak most for its group, against the runner-up:" : "No single record decides it."),
    ours ?? "",
    heading("Runner-up"),
    paragraph(groupLink(runnerUp(slice))),
    note(theirs ? "Its records that speak most for that group:" : "None of its records speaks for that group."),
    theirs ?? "",
    slices.ones[slice] > data.sampleSize ? note(`The why and the runner-up come from a sample of ${amount(data.sampleSize)} of its records.`) : "",
  ];
}

function fitWords(ones, covered, claimed) {
  if (claimed === 0) return `No block of ${describing} covers its ${counted(ones, "record")}.`;
  const inside = `${amount(covered)} of the ${counted(claimed, "combination")} of ${describing} in the block`;
  return `It has ${inside}, and ${counted(ones - covered, "record")} outside it.`;
}

function countedCertainty(slice) {
  const cost = (covered, claimed) => data.weight * (slices.ones[slice] - covered) + claimed - covered;
  const other = mayOverlap ? -1 : runnerUp(slice);
  const instead = other < 0 ? cost(0, 0) : cost(slices.coveredThere[slice], data.sizes[other]);
  const margin = instead - cost(slices.covered[slice], slices.claimed[slice]);
  const place = other < 0 ? "in no group" : "in the runner-up";
  const mistakes = counted(margin, data.weight === 1 ? "more mistake" : "more weighted mistake");
  return [
    heading("How sure"),
    paragraph(margin > 0 ? `Putting it ${place} would make ${mistakes}.` : `It would do as well ${place}.`),
    note("A mistake is a record outside the block, or a combination inside it that has no record."),
  ];
}

function countedWhy(slice) {
  const [ones, covered, claimed] = [slices.ones[slice], slices.covered[slice], slices.claimed[slice]];
  const parts = homes[slice].length ? countedCertainty(slice) : [];
  parts.push(heading("Why"), paragraph(fitWords(ones, covered, claimed)));
  if (claimed) {
    const shares = { "Combinations that it has": covered / claimed, "Records inside": covered / Math.max(ones, 1) };
    const rows = Object.entries(shares).map(([label, share]) => [label, share, percent(share)]);
    parts.push(barTable(rows, { kind: "share" }));
  }
  const other = runnerUp(slice);
  if (other < 0) return parts;
  const there = fitWords(ones, slices.coveredThere[slice], data.sizes[other]);
  return [...parts, heading("Runner-up"), paragraph(groupLink(other)), paragraph(there)];
}

function sliceDetails(slice) {
  const places = homes[slice].map((number) => {
    const tags = groups[number].warnings.map((warning) => element("span", { class: "tag" }, warning));
    return element("p", { class: "verdict" }, groupLink(number), " ", tags);
  });
  const where = places.length ? `Its group${places.length > 1 ? "s" : ""}` : "In no group";
  return [heading(where), ...places, ...(isMixture ? mixtureWhy(slice) : countedWhy(slice))];
}

function lineDetails(axis, index) {
  const line = axes[axis];
  const most = line.groups.length / line.names.length;
  const rows = [];
  for (let at = most * index; at < most * (index + 1) && line.groups[at]; at++) {
    const [number, share] = [line.groups[at] - 1, line.counts[at] / line.ones[index]];
    rows.push([groupLink(number), share, percent(share), percent(groups[number].ones / data.ones)]);
  }
  if (rows.length === 0) return [note("No group has a record of it.")];
  return [
    heading("The groups that have most of its records"),
    barTable(rows, { headings: ["", "", "of these", "of all"], kind: "share" }),
    note("It is typical of a group that has a much larger share of these records than of all records."),
  ];
}

function missing(axis) {
  const { leftOut } = axes[axis];
  const where = axis === SLICES ? "clusters.csv has them all" : "centroids.csv has those that describe a group";
  return leftOut ? `${amount(leftOut)} rarer values of ${mode(axis)} are not in this page: ${where}.` : "";
}

const panel = byId("panel");
let opener = null; // where the focus goes back to

function lookUp(axis, name) {
  const { names, ones } = axes[axis];
  const index = names.indexOf(name);
  const parts = [element("h2", { id: "panel-name" }, element("bdi", {}, printable(name, 400)))];
  if (index < 0) {
    parts.push(paragraph(`No ${mode(axis)} of this name is in the page. ${missing(axis)}`));
  } else {
    parts.push(note(`${mode(axis)}, with ${counted(ones[index], "record")}`));
    parts.push(...(axis === SLICES ? sliceDetails(index) : lineDetails(axis, index)));
  }
  if (!panel.contains(document.activeElement)) opener = document.activeElement;
  panel.lastElementChild.replaceChildren(...parts);
  panel.hidden = false;
  panel.scrollTop = 0;
  panel.focus();
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text; // typed by hand, with a bare %
  }
}

function followAddress() {
  const [, key, name] = location.hash.match(/^#(\w+)=(.*)$/s) ?? [];
  if (KEYS.includes(key)) lookUp(KEYS.indexOf(key), decoded(name));
  else panel.hidden = true;
  if (key === "group") byId(`group=${name}`)?.scrollIntoView(); // again, now that the panel has made room
}

function go(address) {
  if (location.hash === address) followAddress();
  else location.hash = address;
}

function closePanel() {
  location.hash = "#/"; // no element has this id, so the page stays where it is
  panel.hidden = true;
  opener?.focus({ preventScroll: true });
}

// ---- Search

const SUGGESTED = 10;
const search = byId("search");
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
let matches = [];
let chosen = 0;

// Whole names first, then those that start with the query, then the rest; within each, the busiest.
function matchesOf(query) {
  const wanted = folded(query);
  const found = [];
  for (const axis of [SLICES, 0, 1].filter((axis) => axes[axis].isShown)) {
    const { names, ones } = axes[axis];
    axes[axis].folded ??= names.map(folded);
    axes[axis].folded.forEach((name, index) => {
      const at = name.indexOf(wanted);
      if (at < 0) return;
      const rank = names[index].trim() === query ? 0 : name === wanted ? 1 : at === 0 ? 2 : 3;
      found.push({ axis, index, rank: 2 * rank + (axis !== SLICES), ones: ones[index] });
    });
  }
  return found.sort((a, b) => a.rank - b.rank || b.ones - a.ones);
}

function suggestion({ axis, index, ones }, place) {
  const titles = axis === SLICES ? homes[index].map((number) => printable(groups[number].title)) : [];
  const remark = `${mode(axis)} · ${titles.length ? `in ${titles.join("; ")}` : counted(ones, "record")}`;
  const name = element("bdi", {}, printable(axes[axis].names[index]));
  const option = element("li", { role: "option", id: `match-${place}` }, name, element("span", { class: "note" }, remark));
  option.addEventListener("click", () => accept(place));
  return option;
}

function showSuggestions(isShown) {
  byId("suggestions").hidden = !isShown;
  search.setAttribute("aria-expanded", isShown);
}

function choose(place) {
  chosen = place;
  [...byId("matches").children].forEach((option, at) => option.setAttribute("aria-selected", at === place));
  search.setAttribute("aria-activedescendant", matches.length ? `match-${place}` : "");
}

function suggest() {
  const query = search.value.trim();
  const found = query ? matchesOf(query) : [];
  matches = found.slice(0, SUGGESTED);
  byId("matches").replaceChildren(...matches.map(suggestion));
  const more = found.length > SUGGESTED ? `and ${amount(found.length - SUGGESTED)} more` : "";
  byId("tally").textContent = found.length ? more : ["Nothing has this name.", ...[SLICES, 0, 1].map(missing)].join(" ");
  showSuggestions(query !== "");
  choose(0);
}

function accept(place) {
  showSuggestions(false);
  go(addressOf(matches[place].axis, matches[place].index));
}

function steerSearch(event) {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (matches.length === 0 || event.isComposing) return;
  if (event.key === "Enter") accept(chosen);
  if (step) {
    event.preventDefault();
    showSuggestions(true);
    choose((chosen + step + matches.length) % matches.length);
  }
}

// ---- A group's members

const PAGE = 15;
const collator = new Intl.Collator("en", { numeric: true });

function memberColumns() {
  const share = (title, value, words = percent) => ({ title, value, cell: (slice) => words(value(slice)) });
  const name = { title: mode(SLICES), value: (slice) => slices.names[slice], cell: (slice) => nameLink(SLICES, slice) };
  const other = { title: "Runner-up", value: runnerUp, cell: (slice) => (runnerUp(slice) < 0 ? "" : groupLink(runnerUp(slice))) };
  const figures = isMixture
    ? [share("Probability", probability, chance), ...(slices.stability.some(Boolean) ? [share("Stability", stability)] : [])]
    : [
        share("In the block", (slice) => slices.covered[slice], amount),
        share("Block filled", (slice) => slices.covered[slice] / Math.max(slices.claimed[slice], 1)),
      ];
  const records = share("Records", (slice) => slices.ones[slice], amount);
  return [{ ...name, isText: true }, records, ...figures, { ...other, isText: true }];
}

function memberTable(group) {
  const columns = memberColumns();
  const members = [...group.members];
  const body = element("tbody");
  const count = element("span", { class: "note" });
  const more = element("button", {}, "Show more");
  const kindOf = (column) => ({ class: column.isText ? "text" : "" });
  let shown = PAGE;

  function draw() {
    const row = (slice) => element("tr", {}, columns.map((column) => element("td", kindOf(column), column.cell(slice))));
    body.replaceChildren(...members.slice(0, shown).map(row));
    const rest = members.length < group.size ? ` in this page; clusters.csv has all ${amount(group.size)}` : "";
    count.textContent = ` ${amount(body.children.length)} of ${amount(members.length)}${rest}`;
    more.hidden = shown >= members.length;
  }

  function sortBy({ value, isText }, head) {
    const last = head.getAttribute("aria-sort");
    const rises = last ? last === "descending" : isText;
    heads.forEach((other) => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", rises ? "ascending" : "descending");
    const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : (a || 0) - (b || 0));
    members.sort((a, b) => (rises ? 1 : -1) * compare(value(a), value(b)));
    draw();
  }

  const heads = columns.map((column) => {
    const head = element("th", { scope: "col", ...kindOf(column) }, element("button", {}, column.title));
    head.firstChild.addEventListener("click", () => sortBy(column, head));
    return head;
  });
  more.addEventListener("click", () => {
    shown *= 4;
    draw();
  });
  draw();
  const table = element("table", {}, element("thead", {}, element("tr", {}, heads)), body);
  return element("div", {}, element("div", { class: "scroll" }, table), paragraph(more, count));
}

// ---- Renaming, and the download

function rename(number, button) {
  const title = button.previousElementSibling;
  const input = element("input", { "aria-label": `Title of group ${number}`, value: groups[number].title });

  function finish(isKept) {
    input.onblur = null;
    if (isKept && input.value.trim()) groups[number].title = input.value.trim();
    for (const place of document.querySelectorAll(`[data-title="${number}"]`)) {
      place.textContent = printable(groups[number].title);
    }
    input.remove();
    title.hidden = button.hidden = false;
  }

  input.onblur = () => finish(true);
  input.onkeydown = (event) => {
    if (!["Enter", "Escape"].includes(event.key) || event.isComposing) return;
    event.preventDefault();
    finish(event.key === "Enter");
    button.focus();
  };
  title.after(input);
  input.focus();
  input.select();
  title.hidden = button.hidden = true;
}

// As views.tables.inert: an apostrophe keeps a spreadsheet from running the text as a formula.
function csvCell(text) {
  const isFormula = /^['\s\x00-\x1f\x85]*[=+@-]/.test(text.normalize("NFKC")) && !/^[+-]?[0-9]+(\.[0-9]+)?$/.test(text);
  return `"${isFormula ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

// A known slice has one group. So one that is in several is left open, and a third column lists them.
function download() {
  const header = [data.modes[SLICES].toLowerCase() === "group" ? "name" : data.modes[SLICES], "group"];
  const lines = slices.names.map((name, slice) => {
    const titles = homes[slice].map((number) => groups[number].title);
    return [name, titles.length === 1 ? titles[0] : "", ...(mayOverlap ? [titles.join(" | ")] : [])];
  });
  if (mayOverlap) header.push("all groups");
  const text = [header, ...lines].map((cells) => `${cells.map(csvCell).join(",")}\n`).join("");
  const address = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  element("a", { href: address, download: "groups.csv" }).click();
}

// ---- The tree

// Each leaf knows how many groups are left once it has joined the leaf above.
function cutTree(count) {
  const isJoined = (node) => Number(node?.dataset.left) >= count;
  for (const fork of document.querySelectorAll(".tree g")) fork.classList.toggle("joined", isJoined(fork));
  for (const leaf of document.querySelectorAll(".tree li")) {
    leaf.classList.toggle("joined", isJoined(leaf) || isJoined(leaf.nextElementSibling));
    leaf.classList.toggle("first", !isJoined(leaf));
  }
  document.querySelector(".cut output").textContent = counted(count, "group");
}

// ---- Wiring

document.documentElement.classList.add("has-script");
search.addEventListener("input", suggest);
search.addEventListener("click", suggest);
search.addEventListener("keydown", steerSearch);
search.addEventListener("blur", () => showSuggestions(false));
byId("suggestions").addEventListener("mousedown", (event) => event.preventDefault()); // keeps the focus in the box
byId("close").addEventListener("click", closePanel);
byId("download").addEventListener("click", download);
byId("cut")?.addEventListener("input", (event) => cutTree(Number(event.target.value)));

for (const section of document.querySelectorAll("section[data-group]")) {
  const number = Number(section.dataset.group);
  const members = section.querySelector(".members");
  section.querySelector(".rename").addEventListener("click", (event) => rename(number, event.target));
  members.addEventListener("toggle", () => members.append(memberTable(groups[number])), { once: true });
}

document.addEventListener("keydown", (event) => {
  if (event.key === "Escape" && !panel.hidden && !event.defaultPrevented) closePanel();
  if (event.key === "/" && !event.target.matches("input")) {
    event.preventDefault();
    search.select();
    search.focus();
  }
});

let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = [...document.querySelectorAll(".about details:not([open])")];
  unfolded.forEach((details) => (details.open = true));
});
addEventListener("afterprint", () => unfolded.forEach((details) => (details.open = false)));
addEventListener("hashchange", followAddress);
followAddress();
