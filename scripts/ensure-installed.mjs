// Runs before the project's own Node is installed, so it is plain JavaScript that Node 20 accepts.
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

const readPackages = (path) => JSON.parse(readFileSync(path, "utf8")).packages;

// npm writes this record last, so an interrupted install has none.
const INSTALL_RECORD = "node_modules/.package-lock.json";

function isInstalled() {
  if (!existsSync(INSTALL_RECORD)) return false;
  const installed = readPackages(INSTALL_RECORD);
  return Object.entries(readPackages("package-lock.json")).every(([path, locked]) => {
    if (path === "") return true;
    // Optional packages include the binaries for every other platform.
    if (!installed[path]) return locked.optional === true;
    return installed[path].version === locked.version && existsSync(path);
  });
}

if (!isInstalled()) {
  console.error("Installing dependencies with npm ci...");
  // Through a shell, because npm is a batch file on Windows.
  // Warnings are off because an older Node draws one for each package that will in fact run on the installed Node.
  const { status } = spawnSync("npm ci --include=dev --no-audit --no-fund --loglevel=error", {
    shell: true,
    // Standard output is left to the command that follows, whose output may be piped.
    stdio: ["inherit", 2, 2],
  });
  process.exitCode = status ?? 1;
}
