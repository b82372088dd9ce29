// Numbers as people read them. What is not a number, such as a ratio of nothing, is a dash.

/** @typedef {(value: number) => string} Format */

const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

/** @type {(units: [number, string][]) => Format} The units rise. */
const inUnits = (units) => (value) => {
  if (!Number.isFinite(value)) return "–";
  const [size, unit] = units.findLast(([size]) => value >= size) ?? units[0];
  return (value / size < 100 ? digits : whole).format(value / size) + unit;
};

export const count = inUnits([[1, ""]]);
export const percent = inUnits([[0.01, "%"]]);
export const bytes = inUnits(
  [" B", " KiB", " MiB", " GiB", " TiB", " PiB"].map((unit, power) => [1024 ** power, unit]));
export const seconds = inUnits(
  [[1e-6, " µs"], [1e-3, " ms"], [1, " s"], [60, " min"], [3600, " h"], [86400, " d"]]);

/** @type {Format} Of whole seconds. */
export const age = (value) => (value < 1 ? "0 s" : seconds(value));
