import fs from "node:fs";
import { defineTask, ExecTask, Inputs, Outputs, packageScripts, tasks } from "nadle";
import { shout } from "./shout.mjs";

packageScripts({ build: { dependsOn: "^build", inputs: Inputs.git(), outputs: Outputs.dirs("dist") } });

tasks.register("command", {
  run: ExecTask,
  options: { command: "./command.sh" },
  env: { MODE: "release" },
  inputs: [Inputs.dirs("src"), Inputs.files("command.sh")],
  outputs: Outputs.dirs("out/command"),
});

// A dependency without outputs hands on the fingerprints of its own dependencies.
tasks.register("group", { dependsOn: ["command", "packages:app:build"] });

tasks.register("function", {
  run: defineTask({
    run({ options, context }) {
      const text = fs.readFileSync("out/command/one.txt", "utf8");
      fs.writeFileSync("out/function.txt", `${options.greeting} ${process.env.FLAVOR} ${shout(text)}`);
      console.log("to stdout");
      context.logger.warn("a warning");
      context.logger.info("a detail");
    },
  }),
  options: { greeting: "<héllo>", path: `${process.cwd()}/src` },
  dependsOn: "group",
  inputs: [Inputs.files("src/one.txt"), Inputs.env("FLAV*")],
  outputs: Outputs.files("out/function.txt"),
});

tasks.register("check", {
  run: ExecTask,
  options: { command: "echo", args: "checked" },
  dependsOn: "function",
  inputs: Inputs.files("src/*.txt"),
  outputs: [],
});

tasks.register("resume", {
  async run({ context }) {
    const state = await context.checkpoint.load();
    console.log(`loaded ${JSON.stringify(state)}`);
    if (state.done) return;
    await context.checkpoint.save({ done: ["a", "b"], next: 3 });
    throw new Error("stopped halfway");
  },
  inputs: Inputs.files("src/one.txt"),
  outputs: [],
});
