// Preloaded into a program to make calls of node:fs fail on real files. See `runWithFaults`.
/* global process, require, Buffer */
// eslint-disable-next-line @typescript-eslint/no-require-imports
const fs = require('node:fs');

const { faults, user } = JSON.parse(process.env.INCOREKIT_TEST_INJECTION);
const { openSync, writeSync, closeSync, renameSync, utimesSync, truncateSync } = fs;

function fail(code) {
  throw Object.assign(new Error(`${code}: injected`), { code });
}

const ACTIONS = {
  kill: () => process.kill(process.pid, 'SIGKILL'),
  fail: (call, args, { code }) => fail(code),
  shorten: (call, [descriptor, bytes, from, length, at]) =>
    call(descriptor, bytes, from, Math.min(length, 7), at),
  drop: (call, [, , , length]) => length,
  scribble(call, args, { path }) {
    const descriptor = openSync(path, 'r+');
    writeSync(descriptor, Buffer.from('!'), 0, 1, 15);
    closeSync(descriptor);
    // File times are coarser than this test is fast.
    utimesSync(path, 1, 1);
    return call(...args);
  },
  truncate(call, args, { path }) {
    truncateSync(path, 100);
    return call(...args);
  },
  swap(call, args, { path }) {
    renameSync(`${path}.new`, path);
    return call(...args);
  },
};

for (const fault of faults) {
  const call = fs[fault.call];
  let count = 0;
  fs[fault.call] = (...args) => {
    const isOutput = args[0] === 1 || args[0] === 2;
    const isLoading = fault.call === 'readSync' && typeof args[4] !== 'number';
    if (isOutput || isLoading || (fault.flags !== undefined && !(args[1] & fault.flags)))
      return call(...args);
    count += 1;
    const isDue = fault.onwards ? count >= fault.nth : count === fault.nth;
    return isDue ? ACTIONS[fault.action](call, args, fault) : call(...args);
  };
}

if (user !== undefined) {
  process.setgroups([]);
  process.setgid(user);
  process.setuid(user);
}
