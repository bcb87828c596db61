/** What a thread from `startWorker` runs. */
export {};
