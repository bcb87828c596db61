// Stands in for a compiler, a linker, strip or FIPS_SIG: `node mock-tool.cjs ROLE ARGUMENT...`.
// Each call is logged, and does the next step that MOCK_STEPS lists for its role.
/* global process, require, setTimeout */
// eslint-disable-next-line @typescript-eslint/no-require-imports
const fs = require('node:fs');

const [role, ...args] = process.argv.slice(2);
const log = process.env.MOCK_LOG;
const earlier = fs.readFileSync(log, 'utf8').split('\n').slice(0, -1).map(JSON.parse);
const step =
  JSON.parse(process.env.MOCK_STEPS)[role]?.[earlier.filter((call) => call.role === role).length] ?? {};

// Scratch files are gone by the time that a test looks.
const files = {};
for (const arg of args) {
  const path = arg.replace(/^@/, '');
  if (/\.(rsp|a)$/.test(path) && fs.existsSync(path)) files[path] = fs.readFileSync(path, 'latin1');
}
fs.appendFileSync(log, `${JSON.stringify({ role, args, files })}\n`);

if (step.copy) fs.writeFileSync(step.to, fs.readFileSync(step.copy), { mode: 0o755 });
if (step.print) process.stdout.write(step.print);
if (step.raise) process.kill(process.pid, step.raise);
if (step.signalParent) {
  process.kill(process.ppid, step.signalParent);
  setTimeout(() => undefined, 60_000);
}
process.exitCode = step.status ?? 0;
