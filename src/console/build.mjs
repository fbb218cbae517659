import { randomUUID } from "node:crypto";
import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { brotliCompressSync, brotliDecompressSync } from "node:zlib";
import { build } from "esbuild";

const HERE = fileURLToPath(new URL(".", import.meta.url));
const OUTPUTS = { "main.tsx": "script.txt", "styles/index.css": "style.txt" };

/** Bundles the browser code into the text files that the Worker imports: Brotli in base64, to keep the Worker small. */
export async function buildConsole() {
  await mkdir(join(HERE, "dist"), { recursive: true });
  for (const [entry, output] of Object.entries(OUTPUTS)) {
    const { outputFiles } = await build({
      entryPoints: [join(HERE, "browser", entry)],
      bundle: true,
      minify: true,
      write: false,
      format: "esm",
      target: "es2023",
    });
    await replaceIfChanged(join(HERE, "dist", output), outputFiles.map((file) => file.text).join(""));
  }
}

/**
 * `wrangler dev` builds again after any write, and another build may be reading the file.
 * @param {string} path
 * @param {string} text
 */
async function replaceIfChanged(path, text) {
  const held = await readFile(path, "utf8")
    .then((packed) => brotliDecompressSync(Buffer.from(packed, "base64")).toString())
    .catch(() => undefined);
  if (text === held) return;
  const draft = `${path}.${randomUUID()}`;
  await writeFile(draft, brotliCompressSync(text).toString("base64"));
  await rename(draft, path);
}

if (import.meta.main ?? process.argv[1] === fileURLToPath(import.meta.url)) await buildConsole();
