import type { Scalar } from "../support/json.ts";

/** Only text can be encrypted. This mark, which no real credential starts with, keeps another value's type. */
const TYPED = "\0json:";
const NUMBER_OR_BOOLEAN = /^(?:true|false|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]\d+)?)$/;

export const toTypedText = (value: number | boolean): string => TYPED + JSON.stringify(value);

/** The value that decrypted text stands for. */
export function fromTypedText(text: string): Scalar {
  const json = text.startsWith(TYPED) ? text.slice(TYPED.length) : "";
  return NUMBER_OR_BOOLEAN.test(json) ? JSON.parse(json) : text;
}
