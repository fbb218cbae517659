import { runCommand } from "./project/command-error.ts";
import { deploy } from "./project/deploy.ts";

await runCommand(() => deploy(process.cwd(), process.argv.slice(2)));
