import { isUtf8 } from "node:buffer";
import { existsSync, readFileSync } from "node:fs";
import { basename } from "node:path";
import { parse } from "dotenv";
import { CommandError } from "../command-error.ts";
import { decode } from "../file/decode.ts";
import { replaceFile } from "../file/replace.ts";

export const DEV_VARS = ".dev.vars";

/** The keys that 0.1.0 appended in UTF-8, whatever the file's encoding. */
const APPENDED_KEYS = /\n?(?:(?:ADMIN|VIEWER|DATA)_KEY=[0-9a-f]{64}\n)+$/;

function decodeWide(path: string, bytes: Buffer): string {
  const [appended = ""] = APPENDED_KEYS.exec(bytes.toString("latin1")) ?? [];
  const text = decode(bytes.subarray(0, bytes.length - appended.length));
  if (typeof text !== "string") throw new CommandError(`${basename(path)}:${text.line}: ${text.message}`);
  const own = parse(text);
  const kept = Object.entries(parse(appended)).filter(([name]) => own[name] === undefined);
  return text.replace(/(?<!\n)$/, "\n") + kept.map(([name, key]) => `${name}=${key}\n`).join("");
}

/** A file of local variables, read with the parser that wrangler uses. */
export function readDevVars(path: string) {
  const bytes = existsSync(path) ? readFileSync(path) : Buffer.alloc(0);
  const suitsWrangler = isUtf8(bytes) && !bytes.includes(0);
  const text = suitsWrangler ? bytes.toString() : decodeWide(path, bytes);
  return { text, variables: parse(text), suitsWrangler };
}

/** wrangler reads only UTF-8, and PowerShell writes UTF-16. Any other encoding throws, and the file is left alone. */
export function ensureUtf8(path: string, warn: (text: string) => void): void {
  const { text, suitsWrangler } = readDevVars(path);
  if (suitsWrangler) return;
  replaceFile(path, text);
  warn(`${basename(path)} was in UTF-16, which wrangler cannot read. It is saved again as UTF-8, with the same text.`);
}
