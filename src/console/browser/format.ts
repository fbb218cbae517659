const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
] as const;

export const count = (total: number, noun: string): string =>
  `${total.toLocaleString("en")} ${noun}${total === 1 ? "" : "s"}`;

export function duration(milliseconds: number): string {
  const [unit, length] = UNITS.find(([, least]) => milliseconds >= least) ?? ["s", 1000];
  return `${Math.floor(Math.max(0, milliseconds) / length)}\u00a0${unit}`;
}

export const ago = (time: string | number, now: number): string =>
  `${duration(now - new Date(time).getTime())}\u00a0ago`;

const brief = (most: number) =>
  new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: most }).format;
const [twoDigits, threeDigits] = [brief(2), brief(3)];

export const rate = (perSecond: number): string => (perSecond < 10 ? twoDigits : threeDigits)(perSecond);
export const percent = (share: number): string => `${rate(share * 100)}%`;
export const milliseconds = (time: number): string =>
  time < 1000 ? `${rate(time)}\u00a0ms` : `${rate(time / 1000)}\u00a0s`;

export const clock = (time: number): string => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });

export const dateAndTime = (time: string | number): string =>
  new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" });

/** `/apisix/routes/1` as `routes/1`. */
export const shortKey = (key: string): string => key.replace("/apisix/", "");

export const byName = new Intl.Collator("en", { numeric: true }).compare;
