// Each metered link: its PCN traffic, stacked by mark, against its two rates.

import { element, rate, share, sum } from "./format.js";

const marks = { nm: "not marked", thm: "threshold-marked", etm: "excess-traffic-marked" };
const layers = ["competing", ...Object.keys(marks)];
const [shortestSpan, longestSpan] = [15, 120]; // seconds
const [left, right, top, bottom] = [80, 150, 10, 216]; // pixels; right is a margin

// measure gives a link's bits a second over an interval, as its meters count them.
function measure({ now, before, seconds }, name) {
  const point = { from: before.elapsed_seconds, to: now.elapsed_seconds, meter: now.ports[name].meter, bits: {}, packets: {} };
  for (const layer of layers) {
    const [a, b] = [before, now].map((node) => node.ports[name].pcn[layer]);
    point.packets[layer] = b.packets - a.packets;
    point.bits[layer] = (8 * (b.bytes - a.bytes + now.overheads[name] * point.packets[layer])) / seconds;
  }
  return point;
}

function shape(tag, attributes, ...children) {
  const e = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) e.setAttribute(name, value);
  e.append(...children);
  return e;
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((m) => m * power >= least);
}

const stacked = (point, depth) => sum(layers.slice(0, depth).map((layer) => point.bits[layer]));

function chart(points, width) {
  const last = points.at(-1);
  const span = Math.min(longestSpan, Math.max(shortestSpan, last.to - points[0].from));
  const peak = 1.1 * Math.max(...points.flatMap((p) => [stacked(p, layers.length), p.meter.threshold_rate, p.meter.excess_rate]));
  const end = width - right;
  const x = (time) => end - (end - left) * Math.min(1, (last.to - time) / span);
  const y = (bits) => bottom - ((bottom - top) * bits) / peak;
  const steps = (value) => points.flatMap((p) => [p.from, p.to].map((time) => `${x(time)},${y(value(p))}`));

  const svg = shape("svg", { role: "img", "aria-label": "PCN rate over time, against the link's PCN rates" });
  for (let bits = 0; bits <= peak; bits += roundStep(peak / 5)) {
    svg.append(shape("line", { x1: left, x2: end, y1: y(bits), y2: y(bits) }));
    svg.append(shape("text", { x: left - 8, y: y(bits) + 4, "text-anchor": "end" }, rate(bits)));
  }
  for (let ago = 0; ago <= span; ago += roundStep(span / 6)) {
    svg.append(shape("text", { x: x(last.to - ago), y: bottom + 18, "text-anchor": "middle" }, ago ? `−${ago} s` : "now"));
  }
  layers.forEach((layer, i) => {
    const outline = [...steps((p) => stacked(p, i + 1)), ...steps((p) => stacked(p, i)).reverse()];
    svg.append(shape("polygon", { class: layer, points: outline.join(" ") }));
  });
  let free = top; // the labels of close rates must not overlap
  for (const meter of ["excess", "threshold"]) {
    const limit = (p) => p.meter[`${meter}_rate`];
    if (limit(last) === 0) continue;
    const at = Math.max(free, y(limit(last)) + 4);
    free = at + 14;
    svg.append(shape("polyline", { class: meter, points: steps(limit).join(" ") }));
    svg.append(shape("text", { class: "limit", x: end + 6, y: at }, `${meter} ${rate(limit(last))}`));
  }
  return svg;
}

function figures(point) {
  const figure = (className, value, title) => element("p", className, element("strong", "", value), title);
  const packets = sum(Object.keys(marks).map((mark) => point.packets[mark]));
  return element("div", "figures",
    figure("total", rate(stacked(point, layers.length) - point.bits.competing), "PCN traffic"),
    ...Object.entries(marks).map(([mark, title]) => figure(mark, share(point.packets[mark], packets), title)),
    point.bits.competing > 0 ? figure("competing", rate(point.bits.competing), "competing") : "");
}

let histories = new Map();

export function drawLinks(parent, intervals) {
  const links = new Map();
  for (const interval of intervals) {
    for (const [name, { meter }] of Object.entries(interval.now.ports)) {
      if (!meter.threshold_rate && !meter.excess_rate) continue;
      const title = interval.title(name);
      const point = measure(interval, name);
      const kept = (histories.get(title) ?? []).filter((p) => p.to > point.to - longestSpan);
      links.set(title, kept.at(-1)?.to === point.from ? [...kept, point] : [point]);
    }
  }
  histories = links;

  const cards = [...links].map(([title, points]) => element("section", "", element("h2", "", `Link ${title}`), figures(points.at(-1))));
  const scrolled = scrollY;
  parent.replaceChildren(...cards);
  const widths = cards.map((card) => card.firstChild.clientWidth);
  [...links.values()].forEach((points, i) => cards[i].append(chart(points, widths[i])));
  scrollTo(scrollX, scrolled); // the cards were measured while they were short
  if (links.size === 0) {
    parent.append(element("section", "", element("h2", "", "No link is metered"),
      element("p", "", "Set pcn.dscp, give a port a meter and reload, and its PCN traffic is drawn here.")));
  }
}
