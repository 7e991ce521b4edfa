package shortcut

import (
	"strings"
	"testing"
)

func TestSteps(t *testing.T) {
	for line, want := range map[string]string{
		"a && b | c && nadle x -F 'y z' && (cd d && e) && nadle y": "a && b | c¦nadle x -F 'y z'¦(cd d && e)¦nadle y",
		"cd a; b":                   "cd a; b",
		"cd a && nadle x":           "",
		"export A=1 && nadle x":     "",
		"A=1 && nadle x":            "",
		"A=1 nadle x":               "",
		"a; nadle x":                "",
		"nadle x || b":              "",
		"nadle x && b &":            "",
		"nadle x --continue && b":   "",
		"nadle x --affected && b":   "",
		"dotenv -- nadle x && b":    "",
		"{ a || exit; } && nadle x": "",
	} {
		if got := strings.Join(Steps(line), "¦"); got != want {
			t.Errorf("the steps of %s are %q, want %q", line, got, want)
		}
	}
}
