import { CopyTask, Inputs, Outputs, tasks } from "nadle";

// A built-in task runs in Go.
tasks.register("build", {
  group: "build",
  description: "Copy the library to dist",
  run: CopyTask,
  options: { from: "src", into: "dist" },
  inputs: Inputs.dirs("src"),
  outputs: Outputs.dirs("dist"),
});
