const DAY = 86_400_000;

const padded = (number: number, width = 2) => String(number).padStart(width, "0");
const dayOfYear = (time: Date) => Math.floor((time.getTime() - Date.UTC(time.getUTCFullYear(), 0)) / DAY);
const daysSinceMonday = (time: Date) => (time.getUTCDay() + 6) % 7;
/** An ISO week belongs to the year that has its Thursday. */
const thursdayOf = (time: Date) => new Date(time.getTime() + (3 - daysSinceMonday(time)) * DAY);
const ofIso = (start: number, end: number) => (time: Date) => time.toISOString().slice(start, end);

const CONVERSIONS: Record<string, (time: Date) => string | number> = {
  Y: ofIso(0, 4),
  y: ofIso(2, 4),
  m: ofIso(5, 7),
  d: ofIso(8, 10),
  F: ofIso(0, 10),
  H: ofIso(11, 13),
  M: ofIso(14, 16),
  S: ofIso(17, 19),
  j: (time) => padded(dayOfYear(time) + 1, 3),
  u: (time) => daysSinceMonday(time) + 1,
  w: (time) => time.getUTCDay(),
  U: (time) => padded(Math.floor((dayOfYear(time) + 7 - time.getUTCDay()) / 7)),
  W: (time) => padded(Math.floor((dayOfYear(time) + 7 - daysSinceMonday(time)) / 7)),
  V: (time) => padded(Math.floor(dayOfYear(thursdayOf(time)) / 7) + 1),
  G: (time) => thursdayOf(time).getUTCFullYear(),
  s: (time) => Math.floor(time.getTime() / 1000),
};

export const KNOWN_CONVERSIONS = Object.keys(CONVERSIONS).join("");

/** C's numeric conversions, in UTC. Any other stays as it is written. */
export const strftime = (format: string, time: Date): string =>
  format.replace(/%(.)/g, (written, letter: string) => String(CONVERSIONS[letter]?.(time) ?? written));
