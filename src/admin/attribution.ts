import { LIMITS } from "../config/limits.ts";
import type { Attribution } from "../config/store/contract.ts";
import { badRequest } from "./replies.ts";

function read(headers: Headers, name: string, longest: number): string | undefined {
  // A terminal would act on a control character when it lists the revisions.
  const text = headers
    .get(name)
    ?.replace(/\p{Cc}+/gu, " ")
    .trim();
  if (text && [...text].length > longest) throw badRequest(`invalid ${name}: it is longer than ${longest} characters`);
  return text || undefined;
}

export const attributionOf = ({ headers }: Request): Attribution => ({
  author: read(headers, "X-Change-Author", LIMITS.authorCharacters),
  message: read(headers, "X-Change-Message", LIMITS.messageCharacters),
});
