// Reads queries as JSON from stdin, and prints the files that fast-glob finds for each.
const { readFileSync } = require("node:fs");
const { resolve } = require("node:path");
const fastGlob = require("fast-glob");

const answers = JSON.parse(readFileSync(0, "utf8")).map(({ dir, patterns, dot }) =>
  fastGlob.sync(patterns, { cwd: dir, dot }).map((path) => resolve(dir, path)),
);
process.stdout.write(JSON.stringify(answers));
