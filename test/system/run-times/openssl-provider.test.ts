import { appendFileSync, copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { embed, verify } from '../../../src/index.js';
import { EDITS, mac, OPENSSL } from '../../schemes/side-files/samples.js';
import { ROOT, tempFolder } from '../../support/files.js';
import { mustRun, runTool, STANDALONE } from '../../support/run.js';
import { debian13Libraries } from './debian.js';
import { changeBuildId, mustEmbed, statusOf } from './support.js';

const REFUSED = expect.stringContaining('self test post failure');
const PROVIDER = () => join(debian13Libraries(), 'ossl-modules/fips.so');

/** Has OpenSSL load the provider in `modules`. Returns `loads`, or its errors. */
function load(modules: string, config = join(modules, 'fipsmodule.cnf')): string {
  const OPENSSL_CONF = join(tempFolder(), 'openssl.cnf');
  const lines = [
    'config_diagnostics = 1',
    'openssl_conf = init',
    `.include "${config}"`,
    '[init]',
    'providers = list',
  ];
  writeFileSync(OPENSSL_CONF, [...lines, '[list]', 'fips = fips_sect', ''].join('\n'));
  const env = { OPENSSL_CONF, OPENSSL_MODULES: modules };
  const { status, stdout, stderr } = runTool('openssl', ['list', '-providers', '-provider', 'fips'], { env });
  return status === 0 && stdout.includes('status: active') ? 'loads' : stderr;
}

function install() {
  const folder = tempFolder();
  const [module, config] = [join(folder, 'fips.so'), join(folder, 'fipsmodule.cnf')];
  copyFileSync(PROVIDER(), module);
  return { folder, module, config };
}

test('a provider loads with a new configuration, refuses a change, and loads again after embed', () => {
  const { folder, module, config } = install();
  expect(statusOf(module)).toBe('undetermined');
  mustEmbed('--config', config, module);
  expect([statusOf(module), load(folder)]).toEqual(['valid', 'loads']);
  changeBuildId(module);
  expect([statusOf(module), load(folder)]).toEqual(['mismatch', REFUSED]);
  mustEmbed(module);
  expect([statusOf(module), load(folder)]).toEqual(['valid', 'loads']);
});

test('a changed key is found from what fipsinstall wrote, and the default one is not taken for it', () => {
  const { folder, module, config } = install();
  const [bytes, key] = [readFileSync(module), Buffer.alloc(32, 'a key of our own')];
  key.copy(bytes, bytes.lastIndexOf(OPENSSL));
  writeFileSync(module, bytes);
  writeFileSync(config, `[fips_sect]\nactivate = 1\nmodule-mac = ${mac(bytes, OPENSSL)}\n`);
  expect([statusOf(module), load(folder)]).toEqual(['undetermined', REFUSED]);

  mustRun('openssl', [
    'fipsinstall',
    '-module',
    module,
    '-out',
    config,
    '-macopt',
    `hexkey:${key.toString('hex')}`,
  ]);
  expect([statusOf(module), load(folder)]).toEqual(['valid', 'loads']);
  changeBuildId(module);
  expect(statusOf(module)).toBe('mismatch');
  mustEmbed(module);
  expect(load(folder)).toBe('loads');
});

const VALUE = /(?<=module-mac = ).*/;

test.each<[string, (content: string) => string | Buffer]>([
  ...Object.entries(EDITS),
  ['UTF-16 without a mark', (content) => Buffer.from(content, 'utf16le')],
  ['CR line endings', (content) => content.replaceAll('\n', '\r')],
  ['no last line ending', (content) => content.trimEnd()],
  [
    'lower case without colons',
    (content) => content.replace(VALUE, (value) => value.toLowerCase().replaceAll(':', '')),
  ],
  ['spaces between the pairs', (content) => content.replace(VALUE, (value) => value.replaceAll(':', ' '))],
  ['a colon inside a pair', (content) => content.replace(/(?<=module-mac = .)/, ':')],
  ['quotes and a comment', (content) => content.replace(VALUE, '"$&" # it\'s ours')],
  ['a continued line', (content) => content.replace(/(?<=module-mac = .{48})/, '\\\n')],
  ['a continued and indented line', (content) => content.replace(/(?<=module-mac = .{48})/, '\\\n  ')],
  ['indentation and tabs', (content) => content.replace(/^(.*) = /gm, '\t $1\t=\t')],
  ['a later MAC that is wrong', (content) => `${content}module-mac = 00\n`],
  ['an earlier MAC that is wrong', (content) => content.replace('activate', 'module-mac = 00\n$&')],
  ['the MAC in a comment', (content) => content.replace('module-mac', '#$&')],
  ['a name in upper case', (content) => content.replace('module-mac', 'MODULE-MAC')],
  ['a qualified name', (content) => content.replace('module-mac', '[other]\nfips_sect::$&')],
  ['a no-break space', (content) => content.replace(VALUE, '$&\u00a0')],
  ['Ctrl-Z', (content) => `${content}\x1a`],
  ['a stray line', (content) => `${content}some words\n`],
])('cure of side-file-rejected: verify agrees with OpenSSL on a configuration with %s', (name, edit) => {
  const { folder, module, config } = install();
  embed(module, { config });
  writeFileSync(config, edit(readFileSync(config, 'utf8')));
  expect(verify(module).status === 'valid').toBe(load(folder) === 'loads');
  if (['Ctrl-Z', 'a stray line'].includes(name) && verify(module).status !== 'valid') {
    expect(() => embed(module)).toThrow('cannot parse line 4');
    return;
  }
  embed(module);
  expect(load(folder)).toBe('loads');
});

test('the CMake module embeds in what was installed, under DESTDIR', () => {
  const [cwd, DESTDIR] = [tempFolder(), join(tempFolder(), 'a stage')];
  copyFileSync(join(ROOT, 'cmake/incorekit.cmake'), join(cwd, 'incorekit.cmake'));
  copyFileSync(STANDALONE, join(cwd, 'incorekit-standalone.cjs'));
  writeFileSync(join(cwd, 'empty.c'), 'int nothing;\n');
  writeFileSync(
    join(cwd, 'CMakeLists.txt'),
    `cmake_minimum_required(VERSION 3.14)
     project(p C)
     include(./incorekit.cmake)
     add_library(fips MODULE empty.c)
     set_target_properties(fips PROPERTIES PREFIX "")
     add_custom_command(TARGET fips POST_BUILD COMMAND cp "${PROVIDER()}" $<TARGET_FILE:fips>)
     install(TARGETS fips DESTINATION lib/ossl-modules)
     install(DIRECTORY DESTINATION ssl)
     incorekit_embed_installed(fips DESTINATION lib/ossl-modules CONFIG ssl/fipsmodule.cnf OPTIONS --quiet)`,
  );
  mustRun('cmake', ['-B', 'out', '-DCMAKE_INSTALL_PREFIX=/opt/a b'], { cwd });
  mustRun('cmake', ['--build', 'out'], { cwd });
  // It makes the installed file differ from the built one, once stripped.
  appendFileSync(join(cwd, 'out/fips.so'), 'debug data');
  mustRun('cmake', ['--install', 'out', '--strip'], { cwd, env: { DESTDIR } });
  const prefix = join(DESTDIR, 'opt/a b');
  expect(load(join(prefix, 'lib/ossl-modules'), join(prefix, 'ssl/fipsmodule.cnf'))).toBe('loads');

  writeFileSync(join(prefix, 'ssl/fipsmodule.cnf'), 'no configuration\n');
  expect(runTool('cmake', ['--install', 'out'], { cwd, env: { DESTDIR } }).stderr).toContain(
    'could not embed',
  );
});
