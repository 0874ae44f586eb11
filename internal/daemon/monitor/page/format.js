// Figures as text, and text as elements. Nothing here parses markup.

export function element(tag, className, ...children) {
  const e = document.createElement(tag);
  e.className = className;
  e.append(...children);
  return e;
}

export function scaled(value, unit) {
  const prefixes = ["", "k", "M", "G", "T"];
  let i = 0;
  for (; value >= 999.5 && i < prefixes.length - 1; i++) value /= 1000;
  return `${Number(value.toPrecision(3))} ${prefixes[i]}${unit}`;
}

export const rate = (bits) => scaled(bits, "bit/s");
export const count = (n) => Math.round(n).toLocaleString("en-GB");
export const share = (part, whole) => (whole > 0 ? `${((100 * part) / whole).toFixed(1)}%` : "–");
export const delay = (seconds) => `${(1000 * seconds).toFixed(2)} ms`;
export const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
