// Talking to the server.

export const TOKEN = "__TOKEN__";

export async function send(path, body) {
  let reply;
  try {
    reply = await fetch(`${path}${path.includes("?") ? "&" : "?"}token=${TOKEN}`, { method: "POST", body });
  } catch {
    throw { cause: "sdspec does not answer", mend: "Is its window still open? Your text stays in this page." };
  }
  const answer = await reply
    .json()
    .catch(() => ({ cause: "sdspec was restarted", mend: "Open the address that it printed." }));
  if (!reply.ok) throw { ...answer, status: reply.status };
  return answer;
}

export const ask = (action, given = {}) => send(`/do/${action}`, JSON.stringify(given));

// Gives a function whose steps each wait for the one before.
/** @type {() => <T>(step: () => Promise<T>) => Promise<T>} */
export function takingTurns() {
  /** @type {Promise<unknown>} */
  let last = Promise.resolve();
  return (step) => {
    const turn = last.then(step, step);
    last = turn;
    return turn;
  };
}

// Gives a function that runs `work` once more after the current run, however often it is called meanwhile.
export function latestOnly(work) {
  const inTurn = takingTurns();
  let waiting = null;
  return () =>
    (waiting ??= inTurn(() => {
      waiting = null;
      return work();
    }));
}
