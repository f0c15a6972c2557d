// The two small drawings of a transfer: its rate over time, and the blocks still wanted.

const MOST_SAMPLES = 120;
const WIDTH = 100;
const HEIGHT = 30;

/** The rates between successive counts of bytes sent. */
export class RateHistory {
  /** @type {{at: number, rate: number}[]} */
  samples = [];
  /** @type {{at: number, sent: number}|undefined} */
  #last;

  /** @param {number} at the server's time, in seconds @param {number} sent bytes so far */
  add(at, sent) {
    const last = this.#last;
    // A reconnection can bring two events close together, and that short a time gives a wild rate.
    if (last && at >= last.at && at - last.at < 0.5) return;
    this.#last = { at, sent };
    if (!last || sent < last.sent || at < last.at) this.samples = [];
    else this.samples = [...this.samples.slice(1 - MOST_SAMPLES), { at, rate: (8 * (sent - last.sent)) / (at - last.at) }];
  }

  get peak() {
    return Math.max(0, ...this.samples.map((sample) => sample.rate));
  }

  get seconds() {
    return this.samples.length ? this.samples.at(-1).at - this.samples[0].at : 0;
  }

  /** @param {Element} line @param {Element} area */
  draw(line, area) {
    const { samples, seconds } = this;
    const top = this.peak * 1.1 || 1;
    const point = ({ at, rate }) => `${(WIDTH * (at - samples[0].at)) / seconds},${HEIGHT * (1 - rate / top)}`;
    const points = seconds ? samples.map(point).join(" ") : "";
    line.setAttribute("points", points);
    area.setAttribute("points", `0,${HEIGHT} ${points} ${WIDTH},${HEIGHT}`);
  }
}

/** @param {Element} svg @param {Element} path @param {number[]} cells the percentage wanted of each part */
export function drawWanted(svg, path, cells) {
  const LEAST_VISIBLE = 15;
  const column = (wanted, x) => (wanted ? `M${x} 100v-${Math.max(wanted, LEAST_VISIBLE)}h1V100z` : "");
  svg.setAttribute("viewBox", `0 0 ${cells.length} 100`);
  svg.setAttribute("aria-label", `Blocks are wanted in ${cells.filter(Boolean).length} of ${cells.length} parts of the file`);
  path.setAttribute("d", cells.map(column).join(""));
}
