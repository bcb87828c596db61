import type { Image, SymbolTable } from '../image/image.js';
import type { Finding, Module } from '../schemes/module.js';

export interface Subject {
  readonly image: Image;
  readonly module: Module;
  readonly symbols: SymbolTable;
}

type Rule = (subject: Subject) => Finding[];

const RULES: readonly Rule[] = [];

export function audit(subject: Subject): Finding[] {
  return RULES.flatMap((rule) => rule(subject));
}
