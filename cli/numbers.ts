export function hex(value: number): string {
  return `0x${value.toString(16)}`;
}

/** `1 byte`, `4,752 bytes`. Without Intl, which takes milliseconds to start. */
export function count(amount: number, noun: string, plural = `${noun}s`): string {
  return `${String(amount).replace(/\B(?=(\d{3})+$)/g, ',')} ${amount === 1 ? noun : plural}`;
}
