const UNITS = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["min", 60_000],
] as const;

export const count = (total: number, noun: string): string =>
  `${total.toLocaleString("en")} ${noun}${total === 1 ? "" : "s"}`;

export function ago(time: string, now: number): string {
  const elapsed = Math.max(0, now - Date.parse(time));
  const [unit, length] = UNITS.find(([, least]) => elapsed >= least) ?? ["s", 1000];
  return `${Math.floor(elapsed / length)}\u00a0${unit}\u00a0ago`;
}

export const clock = (time: number): string => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });

export const dateAndTime = (time: string): string =>
  new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" });

/** `/apisix/routes/1` as `routes/1`. */
export const shortKey = (key: string): string => key.replace("/apisix/", "");

export const byName = new Intl.Collator("en", { numeric: true }).compare;
