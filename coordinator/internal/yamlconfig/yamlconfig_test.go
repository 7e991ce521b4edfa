package yamlconfig

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func load(t *testing.T, workspace, content string) (*protocol.Loaded, error) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "nadle.config.yaml")
	check.NoError(t, os.WriteFile(file, []byte(content), 0o644))
	config, err := Load(file, workspace)
	if err != nil {
		return nil, err
	}
	return &config.Loaded, nil
}

const everything = `x-common: &common
  group: Café
  retries: 2
configure: { maxWorkers: 50%, cancelGrace: 0, parallel: true, alias: { a/b: c }, cacheDir: }
scripts:
  build: { dependsOn: ^build, inputs: { git: true }, outputs: [] }
  web#build: { outputs: , sandbox: false }
tasks:
  build:
    <<: *common
    retries: 1
    run: |
      echo é
      true
    dependsOn: [all, "lib:build"]
    env: { B: 1.10, A: 010, C: no, D: "", E: }
    workingDir: src
    inputs: [go.mod, "**/*.go", "!vendor", env: [GOOS, CGO_*], git: "!docs"]
    outputs: bin
    description: Builds
    timeout: 1000
    maxCacheEntries: 3
    isolation: fresh
    sandbox: { read: /opt, network: true }
    limits: { memory: 200MB, cpu: 5000, processes: 4 }
  all:
  version: { run: ExecTask, options: { command: echo, args: [1.50, true] }, sandbox: true }
  greet: { run: { plugin: bin/p, type: Greet }, options: { z: [1, 2.5, ~, true], a: { day: 2024-01-02 } } }
`

func TestEveryField(t *testing.T) {
	loaded, err := load(t, "root", everything)
	check.NoError(t, err)
	check.JSON(t, loaded.Tasks, `[
		{"id": "root:build", "name": "build", "workspace": "root", "body": "go", "type": "ShellTask",
			"options": {"line": "echo é\ntrue\n"},
		 "dependsOn": ["all", "lib:build"], "env": ["B=1.10", "A=010", "C=no", "D="], "workingDir": "src",
		 "inputs": [{"type": "env", "patterns": ["GOOS", "CGO_*"]}, {"type": "git", "patterns": [".", "!docs"]},
			{"type": "file", "patterns": ["go.mod", "**/*.go", "!vendor"]}, {"type": "dir", "patterns": ["**/*.go"]}],
		 "outputs": [{"type": "file", "patterns": ["bin"]}], "group": "Café", "description": "Builds", "timeout": 1000,
		 	"retries": 1,
		 "maxCacheEntries": 3, "fresh": true, "sandbox": {"read": ["/opt"], "network": true},
		 "limits": {"memory": "200MB", "cpu": "5000", "processes": 4}},
		{"id": "root:all", "name": "all", "workspace": "root"},
		{"id": "root:version", "name": "version", "workspace": "root", "body": "go", "type": "ExecTask",
		 "options": {"command": "echo", "args": ["1.50", "true"]}, "sandbox": {}},
		{"id": "root:greet", "name": "greet", "workspace": "root", "body": "go", "type": "Greet", "plugin": "bin/p",
		 "options": {"z": [1, 2.5, null, true], "a": {"day": "2024-01-02"}}}]`)
	check.JSON(t, loaded.Configured, `{"maxWorkers": "50%", "cancelGrace": 0, "parallel": true, "alias": {"a/b": "c"}}`)
	check.JSON(t, loaded.Scripts, `[
		{"key": "build", "fields": {"dependsOn": ["^build"], "inputs": [{"type": "git", "patterns": ["."]}], "outputs": []}},
		{"key": "web#build", "fields": {"outputs": null, "sandbox": null}}]`)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	clean, err := load(t, "root", everything)
	check.NoError(t, err)
	windows := "\ufeff" + strings.ReplaceAll(everything, "\n", "\r\n")
	wide, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(windows)))
	for _, content := range []string{windows, string(wide), "---\n" + everything + "---\n"} {
		loaded, err := load(t, "root", content)
		check.NoError(t, err)
		loaded.Sources = clean.Sources
		check.JSON(t, loaded, string(encode(clean)))
	}
	for _, content := range []string{"", "# nothing yet\n", "tasks:\n"} {
		if loaded, err := load(t, "root", content); err != nil || len(loaded.Tasks) != 0 {
			t.Errorf("%q gives %v, %v", content, loaded, err)
		}
	}
}

func TestFaults(t *testing.T) {
	bomb := "x-0: &n0 [a, a, a, a, a, a, a, a]\n"
	for i := 1; i < 20; i++ {
		bomb += fmt.Sprintf("x-%d: &n%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*n%d, ", i-1), 8))
	}
	const task = "tasks:\n  a:\n    "
	for _, c := range []struct {
		content string
		line    int
		want    string
	}{
		{"\ntask: {}", 2, `the config has no key "task". Did you mean tasks?`},
		{task + "ouputs: []", 3, `tasks.a has no key "ouputs". Did you mean outputs`},
		{task + "depends_on: b", 3, "Did you mean dependsOn?"},
		{task + "command: b", 3, "Did you mean run?"},
		{task + "frobnicate: b", 3, "Its keys are run, options, "},
		{task + "sandbox: {networks: true}", 3, "Did you mean network?"},
		{task + "run: CopyTask\n    options:\n      from: a\n      intoo: b", 6, "Did you mean into"},
		{task + "run: CopyTask\n    options: {from: a}", 4, `tasks.a.options needs the key "into"`},
		{task + "run: CopyTask", 3, `CopyTask needs the key "options"`},
		{task + "run: CpyTask\n    options: {}", 3, "Did you mean CopyTask"},
		{task + "options: {}", 3, "has options, but no run"},
		{task + "run: [a, b]", 3, "tasks.a.run must be a shell line, a built-in's name, or { plugin, type }, not a list"},
		{task + "run: {plugin: p, type: T}\n    options: {n: .inf}", 4, "must be a finite number"},
		{task + "timeout: 30x", 3, `timeout must be a positive integer of milliseconds, or a time such as 30s or 5m`},
		{task + "timeout: 0s", 3, "must be a positive integer"},
		{task + "params: {a-b: }", 3, `the param "a-b" must hold only letters`},
		{task + "timeout: 0", 3, "must be a positive integer"},
		{task + "retries: 010", 3, "must be a non-negative integer"},
		{task + "isolation: frsh", 3, "Did you mean fresh?"},
		{task + "limits:\n      memory: lots", 4, "invalid memory limit"},
		{task + "env: {A=B: c}", 3, "cannot be the name of a variable"},
		{task + `env: {A: "\0"}`, 3, "must be a string"},
		{task + "inputs:\n      - src\n      - !src/gen\n", 5, "in quotes"},
		{task + "inputs:\n      - **/*.go\n", 4, "must be in quotes"},
		{task + "inputs:\n      - *go\n", 4, "must be in quotes"},
		{task + "inputs:\n      -\n", 4, "not empty"},
		{task + "outputs: {env: A}", 3, `has no key "env"`},
		{task + "run: a\n    run: b", 4, "is already on line 3"},
		{task + "run: echo a: b", 3, "must be in quotes"},
		{task + "run: caf\xe9", 3, "not valid UTF-8"},
		{task + "run: \x1b", 3, "control character U+001B"},
		{task + "<<: a", 3, "only a mapping can be merged"},
		{task + "run: a\n    group: b\n   retries: 1\n", 5, "Check the indentation"},
		{"tasks:\n\ta: {}", 2, "not tabs"},
		{"tasks:\n  test:unit: {}", 2, "Did you mean test-unit?"},
		{"configure:\n  maxWorker: 2", 2, "Did you mean maxWorkers"},
		{"configure:\n  cache: true\n  maxWorkers: many", 3, "Invalid value for `maxWorkers`"},
		{"scripts:\n  build: {run: a}", 2, `scripts.build has no key "run"`},
		{"- a", 1, "the config must be a mapping, not a list"},
		{"tasks: {}\n---\ntasks: {}", 2, "a second document"},
		{"x-a: &a [*a]", 1, "more than 64 levels"},
		{"x-a: " + strings.Repeat("[", 100_000), 1, "more than 64 levels"},
		{bomb, 1, "past the limit of 16 MiB"},
		{strings.Repeat("#\n", maxSize), 0, "larger than the limit of 1 MiB"},
	} {
		_, err := load(t, "root", c.content)
		if f := protocol.AsFailure(err); f == nil || f.Code != 2 || f.Line != c.line || !strings.Contains(f.Message, c.want) {
			t.Errorf("%.80q gives %#v, want line %d and %q", c.content, f, c.line, c.want)
		}
	}
	if _, err := load(t, "lib", "configure: {cache: false}"); err == nil ||
		!strings.Contains(err.Error(), "only the root config") {
		t.Errorf("options outside the root give %v", err)
	}
}
