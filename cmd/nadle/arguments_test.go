package main

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/nadle-go/nadle/protocol"
)

func parsed(t *testing.T, args ...string) *commandLine {
	t.Helper()
	line := newCommandLine()
	if err := line.parse(args); err != nil {
		t.Fatalf("%q: %v", args, err)
	}
	return line
}

func TestSpellings(t *testing.T) {
	for args, want := range map[string]string{
		"a --parallel b":                       "execute [a b] [] [] map[parallel:true]",
		"a --parallel false b":                 "execute [a b] [] [] map[parallel:false]",
		"a --footer --no-footer":               "execute [a] [] [] map[footer:false]",
		"a --footer --json":                    "execute [a] [] [] map[footer:false]",
		"a --no-cache":                         "execute [a] [] [] map[cache:false]",
		"a --noCache --cache":                  "execute [a] [] [] map[cache:true]",
		"a --cache=false":                      "execute [a] [] [] map[cache:false]",
		"a -x b c,d --why e --exclude={f,g}":   "execute [a e] [b c,d {f,g}] [] map[]",
		"--filter x a -F !y b --continue":      "execute [a b] [] [] map[continue:true]",
		"a -x":                                 "execute [a] [] [] map[]",
		"a -- 1.50 --list -- -x":               "execute [a] [] [1.50 --list -- -x] map[]",
		"--dryRun a --maxWorkers=50%":          "dry-run [a] [] [] map[maxWorkers:50%]",
		"a -mx b":                              "dry-run [a] [b] [] map[]",
		"a --graph":                            "graph [a] [] [] map[]",
		"--graph mermaid a":                    "graph [a] [] [] map[]",
		"--explain --doctor":                   "explain [] [] [] map[]",
		"a -w --capabilities --doctor -l":      "list [a] [] [] map[]",
		"a -w --list=false":                    "watch [a] [] [] map[]",
		"--cancel-grace 010 --cache-dir=-x=y":  "execute [] [] [] map[cacheDir:-x=y cancelGrace:10]",
		"--log-level info --log-level=debug a": "execute [a] [] [] map[logLevel:debug]",
	} {
		line := parsed(t, strings.Fields(args)...)
		got := fmt.Sprint(choose(line).name, " ", line.tasks, line.Exclude, line.passthrough, line.options())
		if got != want {
			t.Errorf("%s\n got %s\nwant %s", args, got, want)
		}
	}
	for _, args := range [][]string{{"-c", "a b.ts"}, {"-c=a b.ts"}, {"-ca b.ts"}, {"--config=a b.ts"}} {
		if got := parsed(t, args...).Config; got != "a b.ts" {
			t.Errorf("%q gives the config %q", args, got)
		}
	}
}

func TestUsageErrors(t *testing.T) {
	for args, want := range map[string]string{
		"--summry":                              "Unknown argument: summry\nDid you mean --summary?",
		"-lz":                                   "Unknown argument: z",
		"--no-config":                           "Unknown argument: no-config",
		"--=":                                   "Unknown argument: ",
		"--graph build":                         `Argument: graph, Given: "build", Choices: "tree", "mermaid"`,
		"--why=perhaps":                         `Argument: why, Given: "perhaps", Choices: "true", "false"`,
		"--since --why":                         "Missing value for --since",
		"--cancel-grace soon":                   "Invalid value for --cancel-grace. Expect to be an integer. Got: soon",
		"--output-buffer -1":                    "output",
		"--allow-net":                           "--allow-net needs --sandbox.",
		"--sandbox --no-sandbox --allow-read x": "--allow-read needs --sandbox.",
		"--sandbox --allow-env A=b":             "--allow-env",
		"--filter --why":                        "Missing value for --filter",
		"--limit-memory lots":                   `invalid memory limit: "lots"`,
		"--limit-processes 0":                   "--limit-processes",
		"--cluster-name x":                      "--cluster-name needs --cluster or --join.",
		"--join nats://h build":                 "takes no tasks",
		"--events a --trace ./a":                "a file each",
		"--why=nats://me:p@ss@host":             `Given: "nats://***@host"`,
		"--min-workers few": "Invalid value for --min-workers. Expect to be an integer or a " +
			"percentage (e.g., 50%). Got: few",
	} {
		err := newCommandLine().parse(strings.Fields(args))
		if exitCode(err) != 1 || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: exit %d with %v, want 1 with %q", args, exitCode(err), err, want)
		}
	}
}

func TestTheSandboxFlagsBecomeItsPolicyAndAreRepeated(t *testing.T) {
	line := parsed(t,
		strings.Fields("--sandbox --allow-read ../a,b test --allow-read /c --allow-env A,B_* --why --allowNet "+
			"--limit-cpu 2s")...)
	got := fmt.Sprint(line.tasks, *line.allowance("/x/y"), line.limits())
	if got != "[test] {[/x/a,b /c] [] true [A B_*]} { 2s 0}" {
		t.Errorf("got %s", got)
	}
	got = strings.Join(line.repeated(), " ")
	if got != "--sandbox --allow-read=../a,b --allow-read=/c --allow-env=A,B_* --allow-net --limit-cpu=2s" {
		t.Errorf("got %s", got)
	}
}

func TestEachLimitHasAFlagWithItsDefault(t *testing.T) {
	described := describeFlags()
	limits := reflect.ValueOf(protocol.DefaultSupervision())
	for field, value := range limits.Fields() {
		option, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		i := slices.IndexFunc(described, func(f flagCapability) bool { return camelCase(f.Name) == option })
		if i < 0 {
			t.Errorf("%s has no flag", option)
			continue
		}
		want := fmt.Sprint(value)
		if got := fmt.Sprint(described[i].Default); got != want {
			t.Errorf("--%s has the default %s, want %s", described[i].Name, got, want)
		}
		if got := fmt.Sprint(parsed(t, "--"+described[i].Name, want).options()[option]); got != want {
			t.Errorf("--%s sets %s to %s, want %s", described[i].Name, option, got, want)
		}
	}
}

func TestEachFlagIsInTheHelpAndTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../docs/reference/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	help := newCommandLine().help()
	for _, flag := range describeFlags() {
		if !slices.Contains(strings.Fields(help), "--"+flag.Name) {
			t.Errorf("--help lacks --%s", flag.Name)
		}
		if !strings.Contains(string(manual), "| `--"+flag.Name) {
			t.Errorf("docs/reference/cli.md lacks --%s", flag.Name)
		}
	}
}

func TestAFailureNeverExitsWithZero(t *testing.T) {
	for code, want := range map[int]int{42: 42, 255: 255, 0: 1, 256: 1, -3: 1} {
		if got := exitCode(fmt.Errorf("wrapped: %w", &protocol.Failure{Code: code})); got != want {
			t.Errorf("code %d exits with %d, want %d", code, got, want)
		}
	}
	if got := exitCode(errors.New("plain")); got != 1 {
		t.Errorf("a plain error exits with %d", got)
	}
}

func TestEveryFlagHasOneDescription(t *testing.T) {
	flags := newCommandLine().parser.Model.Flags
	for _, flag := range flags {
		if !strings.HasSuffix(about(flag), ".") {
			t.Errorf("flags.txt has no sentence for --%s", flag.Name)
		}
	}
	if described := strings.Count(flagHelp, "\n--"); described != len(flags) {
		t.Errorf("flags.txt describes %d flags, and there are %d", described, len(flags))
	}
}
