/** A failure that the user can mend, shown without a stack. */
export class CommandError extends Error {}

/** Runs a command whose result is the process's exit code. */
export async function runCommand(command: () => Promise<number>): Promise<void> {
  try {
    process.exitCode = await command();
  } catch (error) {
    if (!(error instanceof CommandError)) throw error;
    console.error(error.message);
    process.exitCode = 1;
  }
}
