import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { PROJECT_ROOT } from "./bundle.ts";

/** The most that a Worker with every plugin may weigh, gzipped. */
export const MOST_KILOBYTES = 350;

/** The gzipped size that wrangler reports of an upload, which includes the console's files. */
export function kilobytesIn(report: string): number {
  const [, kibibytes] = /gzip: ([\d.]+) KiB/.exec(report) ?? [];
  if (!kibibytes) throw new Error(`wrangler reported no size:\n${report}`);
  return Number(kibibytes) * 1.024;
}

/** Builds a project's Worker into `outdir` as a deployment would, and gives its gzipped size. */
export async function buildForDeployment(outdir: string, project = PROJECT_ROOT): Promise<number> {
  const wrangler = join(PROJECT_ROOT, "node_modules/.bin/wrangler");
  const { stdout } = await promisify(execFile)(wrangler, ["deploy", "--dry-run", "--outdir", outdir], { cwd: project });
  return kilobytesIn(stdout);
}
