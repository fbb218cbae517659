import { mergeSlashes, percentDecode } from "../../http/target.ts";

/** A run of slashes, one escaped UTF-8 sequence, one other escaped byte, or a plain character. */
const UNIT =
  /((?:\/|%2f)+)|%[cd][0-9a-f]%[89ab][0-9a-f]|%e[0-9a-f](?:%[89ab][0-9a-f]){2}|%f[0-7](?:%[89ab][0-9a-f]){3}|%[0-9a-f]{2}|./gis;

/** A path as routes see it, from which any part can be taken in the client's own spelling. */
export interface PathSpans {
  decoded: string;
  /** Both spellings are the same. */
  isVerbatim: boolean;
  /** Positions are in `decoded`. Runs of plain slashes are merged, so no span can read as `//host`. */
  escaped(start: number, end?: number): string;
}

export function spansOf(path: string): PathSpans {
  if (!path.includes("%") && !path.includes("//"))
    return { decoded: path, isVerbatim: true, escaped: (start, end) => path.slice(start, end) };

  let decoded = "";
  const offsets: number[] = [];
  for (const { 0: unit, 1: slashes, index } of path.matchAll(UNIT)) {
    decoded += slashes ? "/" : unit.length === 1 ? unit : percentDecode(unit);
    while (offsets.length < decoded.length) offsets.push(index);
  }
  offsets.push(path.length);
  return {
    decoded,
    isVerbatim: false,
    escaped: (start, end = decoded.length) => mergeSlashes(path.slice(offsets[start], offsets[end])),
  };
}
