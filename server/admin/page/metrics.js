// Reads Prometheus text, and takes rates and quantiles between two readings.

const SAMPLE = /^tessera_(\w+)(?:\{(.*)\})? (\S+)/gm;
const LABEL = /(\w+)="((?:[^"\\]|\\.)*)"/g;

/** The metrics at one moment, named without "tessera_". */
export class Reading {
  /** @param {string} text @param {number} time In seconds. */
  constructor(text, time) {
    this.time = time;
    this.samples = [...text.matchAll(SAMPLE)].map(([, name, labels = "", value]) => ({
      name,
      labels: Object.fromEntries([...labels.matchAll(LABEL)].map(
        ([, label, quoted]) => [label, quoted.replace(/\\(.)/g, "$1")])),
      value: Number(value),
    }));
  }

  /** @type {(name: string) => {labels: Object<string, string>, value: number}[]} */
  series(name) {
    return this.samples.filter((sample) => sample.name === name);
  }

  /**
   * Of the series with any of these label values, or of all. NaN if there is no such series.
   * @type {(name: string, ...values: string[]) => number}
   */
  sum(name, ...values) {
    const chosen = this.series(name).filter(({ labels }) =>
      !values.length || Object.values(labels).some((value) => values.includes(value)));
    return chosen.length ? chosen.reduce((total, { value }) => total + value, 0) : NaN;
  }
}

/** What happened between two readings. */
export class Interval {
  /** @param {Reading} before @param {Reading} now */
  constructor(before, now) {
    this.before = before;
    this.now = now;
  }

  /**
   * For each second. NaN across a restart.
   * @type {(name: string, ...values: string[]) => number}
   */
  rate(name, ...values) {
    const rise = this.now.sum(name, ...values) - this.before.sum(name, ...values);
    return rise >= 0 ? rise / (this.now.time - this.before.time) : NaN;
  }

  /**
   * Interpolates within the histogram's bucket.
   * @type {(name: string, share: number) => number}
   */
  quantile(name, share) {
    const rank = share * this.rate(`${name}_count`);
    if (!(rank > 0)) return NaN;
    let lower = { bound: 0, rate: 0 };
    for (const { labels } of this.now.series(`${name}_bucket`)) {
      const upper = { bound: Number(labels.le), rate: this.rate(`${name}_bucket`, labels.le) };
      if (!Number.isFinite(upper.bound)) break;
      if (upper.rate >= rank) {
        const within = (rank - lower.rate) / (upper.rate - lower.rate);
        return lower.bound + within * (upper.bound - lower.bound);
      }
      lower = upper;
    }
    return lower.bound;
  }
}
