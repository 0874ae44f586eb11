// Reads the counters twice a second, and draws what changed between two readings.

import { drawLinks } from "./links.js";
import { drawTables } from "./tables.js";

const [period, patience] = [500, 5000]; // milliseconds
const byId = (id) => document.getElementById(id);

function setState(text, connected) {
  if (byId("state").textContent !== text) byId("state").textContent = text; // a screen reader speaks each change
  document.body.classList.toggle("disconnected", !connected);
}

async function read() {
  const response = await fetch("page/data.json", { signal: AbortSignal.timeout(patience) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

// follows says whether two readings come from one run of a daemon, given the time between them.
function follows(nodes, earlier, seconds) {
  return nodes.length === earlier?.length && nodes.every((node, i) => {
    const passed = node.elapsed_seconds - earlier[i].elapsed_seconds;
    return passed > 0 && Math.abs(passed - seconds) < patience / 1000;
  });
}

function draw(nodes, earlier) {
  const intervals = nodes.map((now, i) => ({
    now,
    before: earlier[i],
    seconds: now.elapsed_seconds - earlier[i].elapsed_seconds,
    title: (name) => (nodes.length > 1 ? `${now.name}: ${name}` : name),
  }));
  byId("nodes").textContent = nodes.map((node) => node.name).join(" → ");
  document.title = `pcnd ${byId("nodes").textContent}`;
  drawLinks(byId("links"), intervals);
  drawTables(byId("tables"), intervals);
}

let last = null;
let heard = null;
for (;;) {
  const nodes = await read().catch(() => null);
  if (nodes) {
    if (follows(nodes, last, (Date.now() - heard) / 1000)) {
      draw(nodes, last);
      setState("live", true);
    }
    heard = new Date();
  } else {
    setState(`disconnected${heard ? ` since ${heard.toLocaleTimeString()}` : ""}; retrying`, false);
  }
  last = nodes;
  await new Promise((resolve) => setTimeout(resolve, period));
}
