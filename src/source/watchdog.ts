const LOOKS = 4;

/**
 * Calls `onSilence` when `progress` has not changed for `milliseconds`, and returns a function that ends the watch. It
 * counts timer ticks rather than reading a clock, so a pause of this process is not blamed on the server.
 */
export function watchForSilence(
  milliseconds: number,
  progress: () => number,
  onSilence: () => void,
): () => void {
  let seen = progress();
  let silentLooks = 0;
  const timer = setInterval(() => {
    const now = progress();
    silentLooks = now === seen ? silentLooks + 1 : 0;
    seen = now;
    if (silentLooks >= LOOKS) onSilence();
  }, milliseconds / LOOKS);
  return () => clearInterval(timer);
}
