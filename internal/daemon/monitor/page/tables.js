// The tables. Rates and shares are those of the last interval.

import { count, delay, element, rate, share, sum } from "./format.js";

const maxRows = 50;

const own = (object, key) => (object && Object.hasOwn(object, key) ? object[key] : undefined);
const entries = (object) => Object.entries(object ?? {});
const badge = (className, text) => element("span", className, text);

function ingress({ now, title }) {
  const severity = (a) => (a.lost_contact ? 2 : Number(a.state === "block"));
  return entries(now.ingress.aggregates).sort(([, a], [, b]) => severity(b) - severity(a)).map(([name, a]) => [
    title(name), a.egress,
    badge(["good", "warn", "bad"][severity(a)], a.lost_contact ? `${a.state}, lost contact` : a.state),
    share(a.cle, 1), count(a.calls), count(a.flows), rate(a.granted_rate), count(a.terminated_flows),
  ]);
}

function calls({ now: { name, calls: now }, before: { calls: before } }) {
  if (!now) return [];
  const refused = (c) => sum(["pre_congestion", "ramp", "lost_contact", "table_full", "state_file"].map((reason) => own(c?.refusals, reason) ?? 0));
  const ended = (c) => own(c?.endings, "terminated") ?? 0;
  const rising = (read, className) => badge(read(now) > read(before) ? className : "", count(read(now)));
  return [[name, ...[now.ringing, now.active, now.held, now.ended, now.answered].map((n) => count(n)), rising(refused, "warn"), rising(ended, "bad")]];
}

function egress({ now, before, seconds, title }) {
  return entries(now.egress.aggregates).map(([name, a]) => {
    const was = own(before.egress.aggregates, name) ?? a;
    const bytes = ["nm", "thm", "etm"].map((mark) => Math.max(0, a[mark].bytes - was[mark].bytes));
    return [title(name), rate((8 * sum(bytes)) / seconds), ...bytes.map((n) => share(n, sum(bytes))), count(a.failed_reports)];
  });
}

// percentile gives the bound of the bin that holds the 99th percentile.
function percentile(bins, edges) {
  let left = 0.99 * sum(bins);
  const i = bins.findIndex((n) => (left -= n) <= 0);
  return i < edges.length ? `≤ ${delay(edges[i])}` : `> ${delay(edges.at(-1))}`;
}

function queues({ now, before, seconds, title }) {
  return entries(now.ports).filter(([, port]) => port.queue).flatMap(([name, { queue }]) =>
    entries({ control: "Control", pcn: "PCN", l4s: "L4S", classic: queue.aqm === "fifo" ? "FIFO" : "Classic" }).map(([key, kind]) => {
      const [lane, was] = [queue[key], (before.ports[name].queue ?? queue)[key]];
      const grown = (read) => Math.max(0, read(lane) - read(was));
      const bins = lane.delay.bins.map((_, i) => grown((l) => l.delay.bins[i]));
      const sent = sum(bins);
      return [
        title(name), kind, rate((8 * grown((l) => l.forwarded.bytes)) / seconds),
        sent ? delay(grown((l) => l.delay.sum_seconds) / sent) : "–", sent ? percentile(bins, lane.delay.edges_seconds) : "–",
        share(grown((l) => l.marked_packets), sent),
      ];
    }));
}

function ports({ now, before, seconds, title }) {
  return entries(now.ports).map(([name, port]) => [
    title(name), port.link_up ? badge("good", "up") : badge("bad", "down"),
    ...["rx_bytes", "tx_bytes"].map((key) => rate((8 * (port[key] - before.ports[name][key])) / seconds)),
    count(port.rx_missed), count(port.tx_errors), count(port.unparsed.packets),
  ]);
}

const tally = (key) => ({ now, before, seconds, title }) => entries(now[key]).map(([name, n]) => {
  const more = n - (own(before[key], name) ?? 0);
  return [title(name), badge(more > 0 ? "bad" : "", count(more / seconds)), count(n)];
});

function workers({ now, before, seconds, title }) {
  return now.workers.map((w, i) => {
    const was = before.workers[i];
    const load = w.polls === was.polls ? badge("bad", "not polling") : share(Math.min(seconds, w.busy_seconds - was.busy_seconds), seconds);
    return [title(String(i)), String(w.cpu), count((w.rx_packets - was.rx_packets) / seconds), load];
  });
}

// A table with no rows is left out, unless it has something to say for that.
const tables = [
  { title: "Calls", rows: calls, heads: ["node", "ringing", "active", "on hold", "hanging up", "answered", "busy", "terminated"] },
  { title: "Admission", rows: ingress, heads: ["aggregate", "to", "state", "CLE", "calls", "flows", "granted", "terminated"] },
  { title: "Egress", rows: egress, heads: ["aggregate", "rate", "NM", "ThM", "ETM", "failed reports"] },
  { title: "Queues", rows: queues, heads: ["port", "queue", "rate", "mean delay", "99%", "marked"] },
  { title: "Ports", rows: ports, heads: ["port", "link", "in", "out", "missed", "tx errors", "unparsed"] },
  { title: "Workers", rows: workers, heads: ["worker", "CPU", "packets/s", "load"] },
  { title: "Drops", rows: tally("drops"), heads: ["reason", "packets/s", "in all"], empty: "No packet has been dropped." },
  { title: "Alarms", rows: tally("alarms"), heads: ["alarm", "packets/s", "in all"] },
];

export function drawTables(parent, intervals) {
  const line = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  parent.replaceChildren(...tables.flatMap(({ title, rows, heads, empty }) => {
    const all = intervals.flatMap(rows);
    if (all.length === 0 && !empty) return [];
    const body = all.length === 0 ? element("p", "", empty)
      : element("table", "", line("th", heads), ...all.slice(0, maxRows).map((cells) => line("td", cells)));
    const more = all.length > maxRows ? element("p", "", `and ${count(all.length - maxRows)} more; pcnd status lists them all`) : "";
    return element("section", "", element("h2", "", title), body, more);
  }));
}
