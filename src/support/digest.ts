import { createHash } from "node:crypto";

/** 128 bits of SHA-256, in hex. Digests are stored, so this cannot change. */
export const digestOf = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 32);
