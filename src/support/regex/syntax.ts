/** The alternatives of a pattern or a group, each a sequence of parts. */
export type Branches = Part[][];

export interface Capture {
  type: "capture";
  name: string | undefined;
  branches: Branches;
}

export interface Group {
  type: "group";
  flagsOn: string;
  flagsOff: string;
  branches: Branches;
}

interface Lookaround {
  type: "lookaround";
  isBehind: boolean;
  negate: boolean;
  branches: Branches;
}

export interface Repetition {
  type: "repetition";
  part: Part;
  min: number;
  max: number;
  greedy: boolean;
}

export type Part =
  /** `source` is a pattern of its own, which the runtime's engine runs on one character, or at one place. */
  | { type: "character" | "position"; source: string }
  | { type: "backreference"; to: number | string }
  | Capture
  | Group
  | Lookaround
  | Repetition;

const CLASS = /\[(?:\\.|[^\]\\])*\]/.source;
const OPENING = /\((?:\?(?:<?[=!]|<[^>]+>|[ims]*-?[ims]*:))?/.source;
const QUANTIFIER = /(?:[*+?]|\{\d+(?:,\d*)?\})\??/.source;
/** The backslash of a `\c` with no letter after it stands for itself, so it is left to be a token alone. */
const ESCAPE = /\\(?:[0-3][0-7]{0,2}|[4-7][0-7]?|c[a-zA-Z]|x[\da-fA-F]{2}|u[\da-fA-F]{4}|[^c])/.source;
const TOKEN = new RegExp([CLASS, OPENING, QUANTIFIER, ESCAPE, "[^]"].join("|"), "y");
const REFERENCE = /\\(?:([1-9]\d*)|k<([^>]+)>)/y;

/** A name may be spelled with escapes, which the engine reads. */
const nameOf = (spelling: string) => Object.keys(new RegExp(`(?<${spelling}>)`).exec("")?.groups ?? {})[0] as string;

function groupOf(opening: string): Capture | Group | Lookaround {
  const branches: Branches = [[]];
  if (opening === "(") return { type: "capture", name: undefined, branches };
  if (opening.endsWith(">")) return { type: "capture", name: nameOf(opening.slice(3, -1)), branches };
  if (!opening.endsWith(":"))
    return { type: "lookaround", isBehind: opening.includes("<"), negate: opening.endsWith("!"), branches };
  const [flagsOn = "", flagsOff = ""] = opening.slice(2, -1).split("-");
  return { type: "group", flagsOn, flagsOff, branches };
}

function repetitionOf(part: Part, quantifier: string): Repetition {
  const greedy = quantifier.length === 1 || !quantifier.endsWith("?");
  const counts = { "*": "0,", "+": "1,", "?": "0,1" }[quantifier.charAt(0)] ?? quantifier.replace(/[{}?]/g, "");
  const [min, max = min] = counts.split(",");
  return { type: "repetition", part, min: Number(min), max: max ? Number(max) : Number.POSITIVE_INFINITY, greedy };
}

function atomOf(token: string): Part {
  if (/^(?:[$^]|\\[bB])$/.test(token)) return { type: "position", source: token };
  const isLiteral = token.length === 1 && token !== ".";
  return { type: "character", source: isLiteral ? `\\u${token.charCodeAt(0).toString(16).padStart(4, "0")}` : token };
}

/** Whether `\2` and `\k<a>` are references or characters depends on the groups of the whole pattern. */
function capturesIn(source: string): { count: number; areNamed: boolean } {
  const tokens = source.match(new RegExp(TOKEN, "g")) ?? [];
  const openings = tokens.filter((token) => /^\((?:\?<.+>)?$/.test(token));
  return { count: openings.length, areNamed: openings.some((opening) => opening !== "(") };
}

/**
 * Finds the structure of a RegExp's `source`. It checks nothing, since the runtime's engine has accepted the pattern,
 * without the flags u and v. A parser that also checks would add 14 KB of Unicode tables to the Worker.
 */
export function parsePattern(source: string): Branches {
  const captures = capturesIn(source);
  const pattern: Branches = [[]];
  const open = [pattern];

  for (let at = 0; at < source.length; ) {
    const branches = open.at(-1) as Branches;
    const parts = branches.at(-1) as Part[];
    REFERENCE.lastIndex = TOKEN.lastIndex = at;
    const [reference = "", number, name] = REFERENCE.exec(source) ?? [];
    if (Number(number) <= captures.count || (name && captures.areNamed)) {
      parts.push({ type: "backreference", to: name ? nameOf(name) : Number(number) });
      at += reference.length;
      continue;
    }

    const [token] = TOKEN.exec(source) as RegExpExecArray;
    at += token.length;
    if (token === "|") branches.push([]);
    else if (token === ")") open.pop();
    else if (/^(?:[*+?]|\{.)/.test(token)) parts.push(repetitionOf(parts.pop() as Part, token));
    else if (!token.startsWith("(")) parts.push(atomOf(token));
    else {
      const group = groupOf(token);
      parts.push(group);
      open.push(group.branches);
    }
  }
  return pattern;
}
