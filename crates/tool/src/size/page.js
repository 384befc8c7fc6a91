"use strict";
const byId = id => document.getElementById(id);
const report = JSON.parse(byId("report").textContent);
const changes = new Map((report.changes ?? []).map(change => [change.path, change]));
const processes = new Map(report.programs.map(program =>
  [program.path, program.process && { ...program.process, ram: program.total_ram, need: program.stack_need.bytes }]));
const removed = (report.before?.files ?? []).filter(file => changes.get(file.path)?.status === "removed");
const FOLDER_LABEL = 17;

const views = [
  { title: "Flash", weigh: file => file.flash },
  { title: "RAM of each file", weigh: file => file.ram + file.text_in_ram, change: "ram" },
  { title: "RAM of each process", weigh: file => processes.get(file.path)?.ram ?? 0, change: "process_ram" },
  { title: "What pack would save", weigh: file => file.pack_saves },
];
if (report.before) {
  views.unshift({ title: "Change in flash", weigh: file => Math.abs(changes.get(file.path)?.flash ?? 0), signed: true });
}
let view = views[0];
let chosen = report.files[0];

// Every name goes through here, and so stays text.
function add(parent, tag, text = "", className = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text, className }));
}

function size(bytes) {
  return Math.abs(bytes) < 1024 ? `${bytes} B` : `${(bytes / 1024).toFixed(1)} KiB`;
}

function signed(bytes) {
  return (bytes > 0 ? "+" : "") + size(bytes);
}

function colour(file) {
  if (!report.before) return file.kind;
  const change = changes.get(file.path)?.[view.change ?? "flash"] ?? 0;
  return change > 0 ? "grown" : change < 0 ? "shrunk" : "same";
}

function buildTree() {
  const top = { weight: 0, children: new Map() };
  for (const file of view.signed ? [...report.files, ...removed] : report.files) {
    const weight = view.weigh(file);
    if (weight <= 0) continue;
    const names = file.path.split("/").slice(1);
    const name = names.pop();
    let folder = top;
    for (const step of names) {
      folder.weight += weight;
      if (!folder.children.has(step)) folder.children.set(step, { name: step, weight: 0, children: new Map() });
      folder = folder.children.get(step);
    }
    folder.weight += weight;
    folder.children.set(file, { name, weight, file });
  }
  return top;
}

// Fills the box with rows along its shorter side. A row grows while that makes its tiles more nearly square.
function drawChildren(folder, { x, y, width, height }) {
  const nodes = [...folder.children.values()].sort((one, other) => other.weight - one.weight);
  const scale = (width * height) / folder.weight;
  for (let first = 0, end; first < nodes.length && width >= 1 && height >= 1; first = end) {
    const side = Math.min(width, height);
    let [area, best] = [0, Infinity];
    for (end = first; end < nodes.length; end++) {
      const square = ((area + nodes[end].weight * scale) / side) ** 2;
      const worst = Math.max((nodes[first].weight * scale) / square, square / (nodes[end].weight * scale));
      if (worst > best) break;
      [area, best] = [area + nodes[end].weight * scale, worst];
    }
    const [thickness, isColumn] = [area / side, width >= height];
    let along = 0;
    for (const node of nodes.slice(first, end)) {
      const length = (node.weight * scale) / thickness;
      drawNode(node, isColumn ? { x, y: y + along, width: thickness, height: length }
                              : { x: x + along, y, width: length, height: thickness });
      along += length;
    }
    if (isColumn) [x, width] = [x + thickness, width - thickness];
    else [y, height] = [y + thickness, height - thickness];
  }
}

function drawNode(node, box) {
  const { x, y, width, height } = box;
  const place = element => {
    Object.assign(element.style, { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` });
    return element;
  };
  if (node.file) {
    const figure = view.signed ? signed(changes.get(node.file.path).flash) : size(node.weight);
    const tile = place(add(byId("map"), "button", "", `tile ${colour(node.file)}`));
    tile.title = `${node.file.path}: ${figure}`;
    if (width > 30 && height > 16) add(tile, "span", `${node.name}\n${figure}`);
    if (node.file === chosen) tile.setAttribute("aria-current", "true");
    tile.onclick = () => {
      byId("map").querySelector("[aria-current]")?.removeAttribute("aria-current");
      tile.setAttribute("aria-current", "true");
      describe(node.file);
    };
  } else if (width > 60 && height > 4 * FOLDER_LABEL) {
    place(add(byId("map"), "div", `${node.name}/ ${size(node.weight)}`, "folder"));
    drawChildren(node, { x: x + 2, y: y + FOLDER_LABEL, width: width - 4, height: height - FOLDER_LABEL - 2 });
  } else {
    drawChildren(node, box);
  }
}

function describe(file) {
  chosen = file;
  const [panel, change, process] = [byId("details"), changes.get(file.path), processes.get(file.path)];
  panel.replaceChildren();
  add(panel, "h2", file.path);
  const facts = add(panel, "dl");
  const fact = (title, value) => [add(facts, "dt", title), add(facts, "dd", value)];
  const changed = (bytes, key) => size(bytes) + (change?.[key] ? ` (${signed(change[key])})` : "");
  fact("Kind", file.kind + (change && change.status !== "changed" ? `, ${change.status}` : ""));
  fact("Flash", changed(file.flash, "flash"));
  if (file.size !== file.flash) fact("File size", size(file.size));
  if (file.kind !== "other") {
    fact("Pack would save", size(file.pack_saves));
    fact("Own RAM", `${changed(file.ram, "ram")} in each process`);
  }
  if (file.text_in_ram) fact("Text in RAM", `${size(file.text_in_ram)}, shared by all processes`);
  if (file.is_unused) fact("Use", "nothing needs or names it");
  if (file.partition) fact("Partition", file.partition);
  if (process) fact("Whole process", `${changed(process.ram, "process_ram")}, with a stack of ${size(process.stack)}`);
  if (process) fact("Stack needed", `at least ${size(process.need)}`);
  if (process === null) fact("Whole process", "not known");
  if (file.exports) {
    const { used_symbols, symbols, used_bytes, bytes } = file.exports;
    fact("Exports used", `${used_symbols} of ${symbols}; ${size(used_bytes)} of ${size(bytes)}`);
  }
  const unused = (file.exports?.largest_unused ?? []).map(symbol => `${symbol.name}: ${size(symbol.size)}`);
  const lists = [["Needed by", file.needed_by], ["Loaded by", file.loaded_by], ["Largest unused exports", unused]];
  for (const [title, items] of lists.filter(([, items]) => items.length > 0)) {
    add(panel, "h3", title);
    const list = add(panel, "ul");
    items.forEach(item => add(list, "li", item));
  }
}

function draw() {
  const [map, tree] = [byId("map"), buildTree()];
  map.replaceChildren();
  views.forEach(each => each.button.setAttribute("aria-pressed", each === view));
  drawChildren(tree, { x: 0, y: 0, width: map.clientWidth, height: map.clientHeight });
  if (tree.weight === 0) add(map, "p", "Nothing to show.");
}

const mostRam = sizes => sizes.programs[0]?.total_ram ?? 0;
const total = measure => size(measure(report)) + (report.before ? ` (${signed(measure(report) - measure(report.before))})` : "");
document.title = document.querySelector("h1").textContent = (report.before ? `${report.before.root} → ` : "") + report.root;
byId("summary").textContent = `Flash: ${total(sizes => sizes.flash)}. Pack would save ${size(report.pack_saves)}. ` +
  `Most RAM for a process: ${total(mostRam)}.`;
for (const each of views) {
  each.button = add(byId("views"), "button", each.title);
  each.button.onclick = () => {
    view = each;
    draw();
  };
}
for (const name of report.before ? ["grown", "shrunk", "same"] : ["program", "library", "loader", "other"]) {
  add(byId("legend"), "span", name, name);
}
describe(chosen);
draw();
addEventListener("resize", draw);
