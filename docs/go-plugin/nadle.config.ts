import { ExecTask, goTask, Inputs, Outputs, tasks } from "nadle";

const WordCount = goTask<{ files: string[]; report: string }>("bin/tools", "WordCount");

tasks.register("tools", { run: ExecTask, options: { command: "go", args: "build -o bin/tools ." } });

tasks.register("count", {
  run: WordCount,
  options: { files: ["main.go"], report: "words.txt" },
  dependsOn: "tools",
  inputs: Inputs.files("main.go"),
  outputs: Outputs.files("words.txt"),
});
