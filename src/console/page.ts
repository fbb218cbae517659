import { createHash } from "node:crypto";
import { fromBase64, toText } from "../http/bytes.ts";
import packedScript from "./dist/script.txt";
import packedStyle from "./dist/style.txt";

// An `import` would load it at every isolate's start.
const { brotliDecompressSync } = process.getBuiltinModule("node:zlib");
const unpack = (packed: string) => toText(brotliDecompressSync(fromBase64(packed)));
const [script, style] = [unpack(packedScript), unpack(packedStyle)];

const ICON =
  "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 24 24'%3E%3Cpath d='M2 12h5l3-8 4 16 3-8h5' fill='none' stroke='%233b82f6' stroke-width='3' stroke-linejoin='round'/%3E%3C/svg%3E";

const sourceOf = (text: string) => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;

/** Users' routes share this origin, so code is trusted by its hash and never by `'self'`. */
const POLICY = [
  "default-src 'none'",
  `script-src ${sourceOf(script)}`,
  `style-src ${sourceOf(style)}`,
  "connect-src 'self'",
  "img-src data:",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

export const PAGE_HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "content-security-policy": POLICY,
  // Unlike `same-origin`, this also cuts off an opener that one of the routes served.
  "cross-origin-opener-policy": "noopener-allow-popups",
  "referrer-policy": "no-referrer",
};

export const PAGE = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>Pulsegate</title>
<link rel="icon" href="${ICON}">
<style>${style}</style>
</head>
<body>
<noscript>The console needs JavaScript.</noscript>
<div id="console"></div>
<script type="module">${script}</script>
</body>
</html>
`;
