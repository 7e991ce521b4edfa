package terminal_test

import (
	"regexp"
	"strconv"
	"testing"

	"github.com/nadle-go/nadle/test/internal/harness"
)

// Each case types a line and presses Tab. The shell then runs it as `words`,
// which prints its arguments in brackets.
func TestCompletionInRealShells(t *testing.T) {
	t.Parallel()
	cases := [][2]string{
		{"insp", "[inspect]"},
		{"apps:kiosk:p", "[apps:kiosk:publish]"},
		{"inspect -x libs:ti\tv", "[inspect][-x][libs:timetable:verify]"},
		{"--dry", "[--dry-run]"},
		{"--log-level d", "[--log-level][debug]"},
		{"--reporter=ag", "[--reporter=agent]"},
		{"-c other.m", "[-c][other.mjs]"},
		{"-c other.mjs pru", "[-c][other.mjs][prune]"},
		{"-c odd.mjs it", "[-c][odd.mjs][it's $(odd):verify]"},
	}
	for name, setup := range map[string]struct {
		args    []string
		install string
	}{
		"bash": {[]string{"--norc", "--noprofile", "-i"}, `eval "$(nadle completion bash)"`},
		"zsh":  {[]string{"-f", "-i"}, `bindkey -e; eval "$(nadle completion zsh)"`},
		"fish": {[]string{"--no-config", "-i"}, `set fish_autosuggestion_enabled 0; nadle completion fish | source`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := harness.NewProject(t, harness.Fixture(t, "monorepo"), `-- other.mjs --
import { tasks } from "nadle";
console.log("noise");
tasks.register("prune", { description: "Cut: back\nhard" });
-- odd.mjs --
import { configure } from "nadle";
configure({ alias: { "tools/paint": "it's $(odd)" } });
-- tools/paint/nadle.config.mjs --
import { tasks } from "nadle";
tasks.register("verify");
-- words --
#!/bin/sh
printf 'case %s' "$1"; shift 2; printf '[%s]' "$@"; echo
`)
			p.Use(harness.PlainBinary(t))
			p.Setenv("TERM", "dumb")
			c := shell(t, p, name, setup.args...)
			c.press(setup.install + "; ./words ready - now\r")
			c.see(`case ready\[now\]`)
			for i, one := range cases {
				c.press("nadle " + one[0] + "\t\x01./words " + strconv.Itoa(i) + " \r")
				line := regexp.MustCompile(`case ` + strconv.Itoa(i) + `(\[.*\])\n`)
				if got := line.FindStringSubmatch(c.see(line.String()))[1]; got != one[1] {
					t.Errorf("%q completes to %s, want %s", one[0], got, one[1])
				}
			}
		})
	}
}
