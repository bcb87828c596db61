import type { Case } from './lib/workshop.js';

export const boringsslCases: Case[] = [];
