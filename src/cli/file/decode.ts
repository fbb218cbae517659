/** Why a file cannot be read as a configuration. The message never quotes a value, which could be a credential. */
export interface Fault {
  line: number;
  message: string;
}

const DOS_END_OF_FILE = "\x1a";
const NOT_TEXT = /[^\P{Cc}\t\n\u0080-\u009f\u007f]/u;

/** By the byte-order mark or, as YAML prescribes, by the zero bytes of a first character that is ASCII. */
function encodingOf(bytes: Uint8Array): string {
  const start = Buffer.from(bytes.subarray(0, 4)).toString("hex");
  if (/^(?:0000feff|fffe0000|000000..|..000000)/.test(start)) return "utf-32";
  if (/^(?:fffe|..00)/.test(start)) return "utf-16le";
  return /^(?:feff|00..)/.test(start) ? "utf-16be" : "utf-8";
}

const lineAt = (text: string, offset: number) => text.slice(0, offset).split("\n").length;

/** A file's text, with \n for every kind of line end and no byte-order mark. */
export function decode(bytes: Uint8Array): string | Fault {
  const encoding = encodingOf(bytes);
  if (encoding === "utf-32") return { line: 1, message: "the file is UTF-32 or not text; save it as UTF-8" };
  const read = (fatal: boolean) =>
    new TextDecoder(encoding, { fatal, ignoreBOM: true })
      .decode(bytes)
      .replace(/^\uFEFF+/, "")
      .replace(/\r*\n|\r/g, "\n");

  let text: string;
  try {
    text = read(true);
  } catch {
    const damaged = read(false);
    const message = `this is not ${encoding.toUpperCase()}: the file is cut off, or in a legacy encoding; save it as UTF-8`;
    return { line: lineAt(damaged, damaged.indexOf("\uFFFD")), message };
  }
  if (text.endsWith(DOS_END_OF_FILE)) text = text.slice(0, -1);
  const control = NOT_TEXT.exec(text);
  if (!control) return text;
  const code = control[0].charCodeAt(0).toString(16).padStart(4, "0").toUpperCase();
  return { line: lineAt(text, control.index), message: `remove the control character U+${code}` };
}
