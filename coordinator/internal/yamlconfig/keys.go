package yamlconfig

import "slices"

// layout holds the shapes of a config. Its doc texts are what an editor shows.
type layout struct {
	config, task *shape
	builtins     []member
}

func newLayout() *layout {
	fields := sharedFields()
	task := record(slices.Concat([]member{
		optional("run", either("a shell line, a built-in's name, or { plugin, type }", word(), record(
			required("plugin", word(), "The plugin's binary, absolute or relative to the workspace."),
			required("type", word(), "A task type that it serves."),
		)), "A shell line, a built-in's name, or a type of a Go plugin. Without it, the task only gathers dependencies."),
		optional("options", mapOf(data()), "The options of a built-in or of a plugin's type."),
		optional("workingDir", text(), "Relative to the task's workspace, which is the default."),
		optional("isolation", oneOf("shared", "fresh"), "Whether attempts share a Node process. No task of this file needs one."),
	}, fields)...)
	config := record(
		optional("tasks", mapOf(task), "The workspace's tasks, by name."),
		optional("scripts", mapOf(record(fields...)), "Package scripts to turn into tasks: build, web#build or //#build. Root only."),
		optional("configure", record(options()...), "The project's options. A flag overrides them. Root only."),
		optional("$schema", text(), "This file's JSON Schema, for editors."),
	)
	config.spare = "x-"
	return &layout{config: config, task: task, builtins: builtins()}
}

// sharedFields are those of both a task and a package script.
func sharedFields() []member {
	words := some(word())
	files := []member{
		optional("files", words, "Patterns of files. A folder that a wildcard matches is passed over."),
		optional("dirs", words, "Patterns of folders."),
	}
	input := record(append(slices.Clip(files),
		optional("env", words, "Variables, each as NAME or PREFIX_*."),
		optional("git", either("true or folders", boolean(), words), "All that git does not ignore, in the working directory or in these folders."),
	)...)
	return []member{
		optional("dependsOn", words, "Tasks that finish first: name, workspace:name or ^name."),
		optional("env", mapOf(text()), "Variables to set."),
		optional("inputs", some(either("a pattern or { env, git, files, dirs }", word(), input)),
			"What the task reads. A folder stands for all that is in it, and a leading ! excludes."),
		optional("outputs", some(either("a pattern or { files, dirs }", word(), record(files...))),
			"What the task writes. With both inputs and outputs it is cached; [] caches a check."),
		optional("group", text(), "The heading under which --list shows the task."),
		optional("description", text(), "Shown by --list."),
		optional("timeout", positive(), "Milliseconds for each attempt."),
		optional("retries", natural(), "Further attempts after a failure."),
		optional("maxCacheEntries", positive(), "The cache entries to keep for this task."),
		optional("sandbox", either("true, false or { read, write, network, env }", boolean(), record(
			optional("read", words, "Further paths to read, absolute or relative to the workspace."),
			optional("write", words, "Further paths to write."),
			optional("network", boolean(), "Allows the network."),
			optional("env", words, "Variables to pass in, each as NAME or PREFIX_*."),
		)), "Confines the task."),
		optional("limits", record(
			optional("memory", word(), "A size such as 200MB, or a number of bytes."),
			optional("cpu", word(), "A time such as 30s, or a number of milliseconds."),
			optional("processes", positive(), "The most processes at one time."),
		), "Bounds on an attempt, counted over all of its processes."),
	}
}

// options are those of configure().
func options() []member {
	workers := either("a positive integer or a percentage", positive(), word())
	return []member{
		optional("alias", mapOf(text()), "Labels for workspaces, by their path."),
		optional("cache", boolean(), "Whether results are cached."),
		optional("cacheDir", word(), "The cache's folder, relative to the root."),
		optional("maxCacheEntries", positive(), "The cache entries to keep for each task."),
		optional("footer", boolean(), "Shows progress at the foot of the terminal."),
		optional("parallel", boolean(), "Runs the requested tasks at the same time."),
		optional("continue", boolean(), "After a failure, goes on with what does not depend on it."),
		optional("implicitDependencies", boolean(), "Whether a task waits for its namesakes in the workspaces that its own depends on."),
		optional("logLevel", oneOf("error", "log", "info", "debug"), "How much is printed."),
		optional("reporter", oneOf("default", "agent"), "Who the output is for."),
		optional("outputStyle", oneOf("stream", "prefixed", "grouped"), "How the output of tasks is kept apart."),
		optional("minWorkers", workers, "A count, or a share of the cores such as 50%."),
		optional("maxWorkers", workers, "A count, or a share of the cores such as 50%."),
		optional("remoteCache", text(), "The URL of a remote cache. Its token comes from NADLE_REMOTE_CACHE_TOKEN."),
		optional("remoteCacheTeam", word(), "The team at the remote cache."),
		optional("remoteCacheReadOnly", boolean(), "Uploads nothing."),
		optional("cancelGrace", natural(), "Milliseconds between asking an attempt to stop and killing it."),
		optional("heartbeatInterval", positive(), "Milliseconds between a busy worker's heartbeats."),
		optional("silenceTimeout", positive(), "Milliseconds that a heartbeat may be overdue."),
		optional("outputPolicy", oneOf("block", "drop_new", "drop_oldest", "error"), "What happens to output that finds a worker's buffer full."),
		optional("outputBuffer", positive(), "The 64 KiB chunks that a worker holds for a slow reader."),
		optional("drainTimeout", positive(), "Milliseconds for delivering a finished task's last output."),
		optional("promptTimeout", positive(), "Milliseconds to wait for the answer to a prompt."),
		optional("maxHostMemory", positive(), "The size, in MiB, past which a Node process is not reused."),
	}
}

// builtins returns the options of each built-in.
func builtins() []member {
	words, arguments := some(word()), some(text())
	var (
		command   = required("command", word(), "The program.")
		args      = optional("args", arguments, "A list, or a string that is split at spaces.")
		needsArgs = required(args.name, args.shape, args.doc)
		into      = required("into", word(), "The destination folder.")
		archive   = required("archive", word(), "The zip file.")
		include   = optional("include", words, "Patterns of the files to take.")
		exclude   = optional("exclude", words, "Patterns of the files to leave.")
		selector  = record(required("dir", word(), "A folder."), include, exclude)
		from      = required("from", some(either("a path or { dir, include, exclude }", word(), selector)), "Files or folders, never globs.")
		strict    = optional("strict", boolean(), "Fails if a source is missing or no file is selected.")
		flatten   = optional("flatten", boolean(), "Drops the folders from each file's path.")
		rename    = optional("rename", mapOf(word()), "New base names, by old ones.")
		overwrite = optional("overwrite", oneOf("replace", "skip", "error"), "What to do if a destination exists.")
	)
	return []member{
		optional("ExecTask", record(command, args), "Runs a command with no shell."),
		optional("NodeTask", record(required("script", word(), "The file to run."), args), "Runs a script with node."),
		optional("NpmTask", record(needsArgs), "Runs npm."),
		optional("NpxTask", record(command, args), "Runs a package's command with npx."),
		optional("PnpmTask", record(needsArgs, optional("filter", words, "Each becomes a --filter flag.")), "Runs pnpm."),
		optional("PnpxTask", record(command, args), "Runs a package's command with pnpm exec."),
		optional("ScriptTask", record(
			required("script", word(), "A script of the nearest package.json."), args,
			optional("manager", oneOf("npm", "pnpm", "yarn"), "The package manager that the npm_* variables describe."),
		), "Runs a package script."),
		optional("CopyTask", record(from, into, include, exclude, strict, flatten, rename, overwrite), "Copies files."),
		optional("MoveTask", record(from, into, include, exclude, strict, flatten, rename, overwrite), "Moves files."),
		optional("SyncTask", record(from, into, include, exclude, strict, flatten, rename,
			optional("preserve", words, "Patterns, relative to into, of files that are never deleted."),
		), "Makes a folder hold exactly the selected files."),
		optional("DeleteTask", record(
			required("paths", words, "Patterns of files and folders. A leading ! spares."),
			optional("maxRetries", natural(), "Further tries at a path that is busy."),
			optional("retryDelay", natural(), "Milliseconds between those tries."),
		), "Deletes files and folders."),
		optional("ZipTask", record(from, archive, include, exclude, strict,
			optional("prefix", text(), "A folder to put every entry under."),
		), "Writes a zip archive."),
		optional("UnzipTask", record(archive, into, include,
			optional("maxBytes", positive(), "The most that the entries may expand to."),
		), "Extracts a zip archive."),
		optional("DownloadTask", record(
			required("url", word(), "An http or https URL."), into,
			optional("filename", text(), "By default, the last segment of the URL's path."),
			optional("sha256", text(), "The expected digest, in hex."),
			optional("stallTimeout", positive(), "Milliseconds that the server may send nothing."),
		), "Fetches a file."),
	}
}
