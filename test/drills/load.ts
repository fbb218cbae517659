const MOST_REQUESTS_PER_CLIENT = 1_000_000;

/** Runs each client in a loop of its own while `scenario` plays, and never longer than `seconds`. */
export async function underLoad(
  clients: (() => Promise<unknown>)[],
  seconds: number,
  scenario: () => Promise<unknown>,
) {
  let stopAt = Date.now() + seconds * 1000;
  const loop = async (client) => {
    for (let sent = 0; sent < MOST_REQUESTS_PER_CLIENT && Date.now() < stopAt; sent++) await client();
  };
  const played = scenario().finally(() => {
    stopAt = 0;
  });
  await Promise.all([played, ...clients.map(loop)]);
}
