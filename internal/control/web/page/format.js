// Numbers for people, in the command line's units.

/** @param {number} value @param {number} base @param {string[]} units */
function rounded(value, base, units) {
  let step = 0;
  for (; value >= 999.5 && step < units.length - 1; step++) value /= base;
  const decimals = step === 0 || value >= 99.95 ? 0 : value >= 9.995 ? 1 : 2;
  return `${value.toFixed(decimals)} ${units[step]}`;
}

/** @param {number} bytes */
export const size = (bytes) => rounded(bytes, 1024, ["B", "KiB", "MiB", "GiB", "TiB", "PiB"]);

/** @param {number} bitsPerSecond */
export const rate = (bitsPerSecond) => rounded(bitsPerSecond, 1000, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]);

/** Rounds down, so that 100% means all. @param {number} share */
export const progress = (share) => `${Math.floor(share * 100)}%`;

/** @param {number} share */
export const percent = (share) => `${(share * 100).toFixed(share > 0 && share < 0.0995 ? 1 : 0)}%`;

const numbers = new Intl.NumberFormat("en");

/** @param {number} n */
export const number = (n) => numbers.format(n);

/** @param {number} n @param {string} noun */
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

/** @param {number} seconds */
export function duration(seconds) {
  const whole = Math.round(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`;
}

const times = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric", hour: "numeric", minute: "2-digit" });

/** @param {string} rfc3339 */
export const time = (rfc3339) => times.format(new Date(rfc3339));

/** Joins the facts that apply. @param {...(string|false|0|undefined)} list */
export const facts = (...list) => list.filter(Boolean).join(" · ");
