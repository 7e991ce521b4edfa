package terminal_test

import (
	"strings"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

const chatter = "tasks.register(\"chat\", ({ context: { logger } }) => {" +
	"for (const level of [\"error\", \"warn\", \"log\", \"info\", \"debug\"]) logger[level](`from \\`${level}\\``); });"

func TestColorFollowsTheEnvironment(t *testing.T) {
	t.Parallel()
	p := project(t, chatter)
	for env, want := range map[string]bool{
		"":                         true,
		"NO_COLOR=1":               false,
		"NO_COLOR=1 FORCE_COLOR=1": false,
		"TERM=dumb":                false,
		"TERM=dumb FORCE_COLOR=1":  true,
		"TERM=dumb CI=1":           true,
	} {
		if got := strings.Contains(p.Shell(env+" nadle --list").Expect(t, 0).Stdout, "\x1b["); got != want {
			t.Errorf("%q: colour is %v, want %v", env, got, want)
		}
	}
}

func TestMessagesAreDecoratedForPeopleOnly(t *testing.T) {
	t.Parallel()
	p := project(t, chatter)
	result := p.Shell("nadle chat --log-level debug 2>&1").Expect(t, 0)
	check.Contains(t, strings.Join(p.Normalize(result.Stdout), "\n"),
		" ERROR  from error\n WARN  from warn\nfrom log\nℹ from info\n⚙ from debug\n")
	check.Contains(t, result.Stdout, "from \x1b[36mlog\x1b[0m")

	const plain = "\nfrom `error`\nfrom `warn`\nfrom `log`\nfrom `info`\nfrom `debug`\n"
	for _, command := range []string{"CI=1 nadle", "nadle --json", "nadle --reporter agent"} {
		check.Contains(t, p.Shell(command+" chat --log-level debug 2>&1").Expect(t, 0).Stdout, plain)
	}
}

func TestProgramsGetNoEscapeCodes(t *testing.T) {
	t.Parallel()
	p := project(t, `tasks.register("paint", () => { throw new Error("\x1b[31mwet\x1b[0m paint"); });`)
	result := p.Run("paint", "--reporter=agent", "--why").Expect(t, 1)
	check.Contains(t, result.Stderr, `"message":"Task paint failed: wet paint"`)
	check.Lacks(t, result.Stdout+result.Stderr, "\x1b", `\u001b`)
	check.Lacks(t, p.Run("--list", "--json").Expect(t, 0).Stdout, "\x1b")
}
