/** So many of so many attempts were bad. */
export interface Share {
  bad: number;
  of: number;
}

const logFactorials = [0];

function logFactorial(value: number): number {
  for (let next = logFactorials.length; next <= value; next++)
    logFactorials.push((logFactorials[next - 1] as number) + Math.log(next));
  return logFactorials[value] as number;
}

const logChoices = (from: number, taken: number) =>
  logFactorial(from) - logFactorial(taken) - logFactorial(from - taken);

/** Fisher's exact test: how likely a node is to get this many of the bad attempts, or more, if it is like its peers. */
export function chanceOfWorse(own: Share, peers: Share): number {
  const bad = own.bad + peers.bad;
  const all = logChoices(own.of + peers.of, bad);
  let chance = 0;
  for (let its = own.bad; its <= Math.min(own.of, bad); its++)
    chance += Math.exp(logChoices(own.of, its) + logChoices(peers.of, bad - its) - all);
  return chance;
}
