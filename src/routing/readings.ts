import { GatewayError } from "../http/gateway-error.ts";
import { mergeSlashes, type ParsedPath, percentDecode, resolveDotSegments } from "../http/target.ts";

/** A path as some server would understand it. */
export interface Reading {
  path: string;
  /** A segment that routes saw is gone, so the path can lead to a place that no route exposes. */
  losesSegment: boolean;
}

type Habit = (path: string) => string;

/** Each reading costs a search of the routes, and no honest path has this many. */
const MOST_READINGS = 32;

const decode: Habit = (path) => mergeSlashes(percentDecode(path));
const dropParameters: Habit = (path) => path.replace(/;[^/]*/g, "");
const endAtParameters: Habit = (path) => path.replace(/;.*/s, "");
const turnBackslashes: Habit = (path) => path.replace(/[/\\]+/g, "/");
const unchanged: Habit = (path) => path;

const eachSegment = (habit: Habit) => (path: string) => path.split("/").map(habit).join("/");
const decodeSegments = eachSegment((segment) => percentDecode(segment).replaceAll("/", "%2F"));
const trimSegments = eachSegment((segment) => segment.replace(/[\p{Cc}\p{Zl}\p{Zp}]+/gu, "").trim());
/** As Windows does, which leaves control characters be. */
const dropFinalSpaces = eachSegment((segment) => segment.replace(/(?<! ) +$/, ""));
/** Unlike `decode`, it leaves the gap of a segment that held nothing but parameters. */
const decodeWhole = eachSegment(decode);

/** What servers do to a path, in order. A server takes one habit from each row. */
const STAGES: readonly (readonly Habit[])[] = [
  [unchanged, dropParameters, endAtParameters],
  [decodeWhole, decodeSegments],
  [unchanged, decodeWhole],
  [unchanged, eachSegment(turnBackslashes)],
  [unchanged, dropParameters],
  [unchanged, trimSegments, dropFinalSpaces],
];

export const ambiguousPath = () =>
  new GatewayError(400, "the path can be read in two ways that are served differently");

/** Whether a path may have other readings. White space and backslashes have been escaped by now. */
export const mayBeReadOtherwise = ({ escaped }: ParsedPath): boolean => escaped.includes("%") || escaped.includes(";");

/** The paths, other than the one that routes match, that a node may take this one for. */
export function otherReadingsOf({ escaped, decoded }: ParsedPath): Reading[] {
  let texts = new Set([mergeSlashes(escaped)]);
  for (const habits of STAGES) {
    texts = new Set([...texts].flatMap((text) => habits.map((habit) => habit(text))));
    if (texts.size > MOST_READINGS) throw ambiguousPath();
  }
  return [...texts]
    .flatMap((text) => {
      const path = resolveDotSegments(mergeSlashes(text));
      const reading = { path, losesSegment: path !== text || (path.endsWith("/") && !decoded.endsWith("/")) };
      // After a final dot segment, some servers keep the slash and some do not.
      return path !== "/" && /\/\.\.?$/.test(text) ? [reading, { ...reading, path: path.slice(0, -1) }] : [reading];
    })
    .filter(({ path }) => path !== decoded);
}
